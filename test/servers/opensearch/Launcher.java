import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import org.opensearch.common.logging.LogConfigurator;
import org.opensearch.common.settings.Settings;
import org.opensearch.env.Environment;
import org.opensearch.node.InternalSettingsPreparer;
import org.opensearch.node.Node;
import org.opensearch.plugins.Plugin;

/** An OpenSearch node whose modules come from the class path. Its one argument is its home folder. */
public final class Launcher extends Node {
  private static final List<Class<? extends Plugin>> MODULES =
      List.of(
          org.opensearch.analysis.common.CommonAnalysisPlugin.class,
          org.opensearch.index.mapper.MapperExtrasPlugin.class,
          org.opensearch.index.rankeval.RankEvalPlugin.class,
          org.opensearch.index.reindex.ReindexPlugin.class,
          org.opensearch.ingest.common.IngestCommonPlugin.class,
          org.opensearch.join.ParentJoinPlugin.class,
          org.opensearch.painless.PainlessPlugin.class,
          org.opensearch.script.mustache.MustachePlugin.class,
          org.opensearch.transport.Netty4Plugin.class);

  private Launcher(Environment environment) {
    super(environment, MODULES, true);
  }

  public static void main(String[] args) {
    try {
      Path home = Path.of(args[0]);
      Settings settings = Settings.builder().put("path.home", home).build();
      Environment environment =
          InternalSettingsPreparer.prepareEnvironment(
              settings, Map.of(), home.resolve("config"), () -> "node");
      LogConfigurator.registerErrorListener();
      LogConfigurator.setNodeName(NODE_NAME_SETTING.get(environment.settings()));
      LogConfigurator.configure(environment);

      Launcher node = new Launcher(environment);
      Runtime.getRuntime().addShutdownHook(new Thread(node::shutDown));
      node.start();
      // The node's own threads are daemons.
      new CountDownLatch(1).await();
    } catch (Throwable failure) {
      failure.printStackTrace();
      Runtime.getRuntime().halt(1);
    }
  }

  private void shutDown() {
    try {
      close();
    } catch (IOException failure) {
      failure.printStackTrace();
    }
  }
}
