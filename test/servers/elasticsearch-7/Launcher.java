import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import org.elasticsearch.common.logging.LogConfigurator;
import org.elasticsearch.common.settings.Settings;
import org.elasticsearch.env.Environment;
import org.elasticsearch.node.InternalSettingsPreparer;
import org.elasticsearch.node.Node;
import org.elasticsearch.plugins.Plugin;

/** An Elasticsearch 7 node whose modules come from the class path. Its one argument is its home folder. */
public final class Launcher extends Node {
  private static final List<Class<? extends Plugin>> MODULES =
      List.of(
          org.elasticsearch.analysis.common.CommonAnalysisPlugin.class,
          org.elasticsearch.index.mapper.MapperExtrasPlugin.class,
          org.elasticsearch.index.rankeval.RankEvalPlugin.class,
          org.elasticsearch.index.reindex.ReindexPlugin.class,
          org.elasticsearch.ingest.common.IngestCommonPlugin.class,
          org.elasticsearch.join.ParentJoinPlugin.class,
          org.elasticsearch.painless.PainlessPlugin.class,
          org.elasticsearch.script.mustache.MustachePlugin.class,
          org.elasticsearch.transport.Netty4Plugin.class);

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
