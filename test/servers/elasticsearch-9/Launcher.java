import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CountDownLatch;
import org.elasticsearch.common.logging.LogConfigurator;
import org.elasticsearch.common.settings.Settings;
import org.elasticsearch.env.Environment;
import org.elasticsearch.node.InternalSettingsPreparer;
import org.elasticsearch.node.Node;
import org.elasticsearch.plugins.PluginsLoader;

/** An Elasticsearch 9 node with the modules under its home folder, which is its one argument. */
public final class Launcher {
  public static void main(String[] args) {
    try {
      LogConfigurator.configureESLogging();
      Path home = Path.of(args[0]);
      Files.createDirectories(home.resolve("plugins"));
      Settings settings = Settings.builder().put("path.home", home).build();
      Environment environment =
          InternalSettingsPreparer.prepareEnvironment(
              settings, Map.of(), home.resolve("config"), () -> "node");
      LogConfigurator.registerErrorListener();
      LogConfigurator.setNodeName(environment.settings().get("node.name"));
      LogConfigurator.setClusterName(environment.settings().get("cluster.name"));
      LogConfigurator.configure(environment, true);

      var modules = PluginsLoader.loadModulesBundles(environment.modulesDir(), false);
      Node node = new Node(environment, PluginsLoader.createPluginsLoader(modules, Set.of(), Map.of(), false));
      Runtime.getRuntime().addShutdownHook(new Thread(() -> shutDown(node)));
      node.start();
      // The node's own threads are daemons.
      new CountDownLatch(1).await();
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  private static void shutDown(Node node) {
    try {
      node.close();
    } catch (IOException failure) {
      failure.printStackTrace();
    }
  }
}
