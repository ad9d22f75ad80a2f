import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import java.util.stream.Stream;
import org.opensearch.Version;
import org.opensearch.common.logging.LogConfigurator;
import org.opensearch.common.settings.Settings;
import org.opensearch.env.Environment;
import org.opensearch.node.InternalSettingsPreparer;
import org.opensearch.node.Node;
import org.opensearch.plugins.Plugin;
import org.opensearch.plugins.PluginInfo;

/** An OpenSearch 3 node whose modules come from the class path. Its one argument is its home folder. */
public final class Launcher extends Node {
  private static final List<Class<? extends Plugin>> MODULES =
      List.of(
          org.opensearch.analysis.common.CommonAnalysisModulePlugin.class,
          org.opensearch.index.mapper.MapperExtrasModulePlugin.class,
          org.opensearch.index.rankeval.RankEvalModulePlugin.class,
          org.opensearch.index.reindex.ReindexModulePlugin.class,
          org.opensearch.join.ParentJoinModulePlugin.class,
          org.opensearch.painless.PainlessModulePlugin.class,
          org.opensearch.script.mustache.MustacheModulePlugin.class,
          org.opensearch.transport.Netty4ModulePlugin.class);

  private Launcher(Environment environment) {
    super(environment, plugins(environment), true);
  }

  private static List<PluginInfo> plugins(Environment environment) {
    boolean secure = "netty4-secure".equals(environment.settings().get("http.type"));
    return Stream.concat(MODULES.stream(), secure ? Stream.of(TestSecurity.class) : Stream.empty())
        .map(Launcher::describe)
        .toList();
  }

  private static PluginInfo describe(Class<?> plugin) {
    String name = plugin.getName();
    return new PluginInfo(name, "classpath plugin", "NA", Version.CURRENT, "21", name, null, List.of(), false);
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
