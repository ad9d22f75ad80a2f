import java.io.File;
import kafka.Kafka;
import kafka.tools.StorageTool;
import org.apache.kafka.common.Uuid;

/**
 * Formats the storage if it is new, then runs the broker, in one JVM. Its arguments are the
 * properties file and the data folder.
 */
public final class Launcher {
  public static void main(String[] args) {
    String properties = args[0];
    if (!new File(args[1], "meta.properties").exists()) {
      String clusterId = Uuid.randomUuid().toString();
      String[] format = {"format", "--config", properties, "--cluster-id", clusterId};
      int status = StorageTool.execute(format, System.out);
      if (status != 0) System.exit(status);
    }
    Kafka.main(new String[] {properties});
  }
}
