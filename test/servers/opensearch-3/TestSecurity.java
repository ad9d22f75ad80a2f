import io.netty.buffer.ByteBufAllocator;
import io.netty.handler.ssl.ApplicationProtocolConfig;
import io.netty.handler.ssl.ClientAuth;
import io.netty.handler.ssl.SslContext;
import io.netty.handler.ssl.SslContextBuilder;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Optional;
import java.util.function.UnaryOperator;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.SSLException;
import org.opensearch.OpenSearchSecurityException;
import org.opensearch.common.settings.Settings;
import org.opensearch.common.util.concurrent.ThreadContext;
import org.opensearch.core.rest.RestStatus;
import org.opensearch.http.HttpServerTransport;
import org.opensearch.plugins.ActionPlugin;
import org.opensearch.plugins.Plugin;
import org.opensearch.plugins.SecureAuxTransportSettingsProvider;
import org.opensearch.plugins.SecureHttpTransportSettingsProvider;
import org.opensearch.plugins.SecureSettingsFactory;
import org.opensearch.plugins.SecureTransportSettingsProvider;
import org.opensearch.plugins.TransportExceptionHandler;
import org.opensearch.rest.BytesRestResponse;
import org.opensearch.rest.RestChannel;
import org.opensearch.rest.RestHandler;
import org.opensearch.rest.RestRequest;
import org.opensearch.rest.RestResponse;
import org.opensearch.transport.client.node.NodeClient;

/**
 * Gives the engine's own TLS transport a certificate, and demands a password. It stands in for the Security plugin,
 * which is not on Maven Central. Its files are read at every use, so that a test can replace them.
 */
public final class TestSecurity extends Plugin implements ActionPlugin {
  private final Path config;

  public TestSecurity(Settings settings, Path config) {
    this.config = config;
  }

  @Override
  public Optional<SecureSettingsFactory> getSecureSettingFactory(Settings settings) {
    return Optional.of(new Tls());
  }

  @Override
  public UnaryOperator<RestHandler> getRestHandlerWrapper(ThreadContext context) {
    return handler ->
        new RestHandler.Wrapper(handler) {
          @Override
          public void handleRequest(RestRequest request, RestChannel channel, NodeClient client) throws Exception {
            RestResponse refusal = refusalOf(request, channel);
            if (refusal == null) {
              super.handleRequest(request, channel, client);
              return;
            }
            int status = refusal.status().getStatus();
            System.out.println("refused " + status + " " + request.method() + " " + request.rawPath());
            channel.sendResponse(refusal);
          }
        };
  }

  /** A line of `users` has, between tabs, an Authorization header, a name and the patterns of forbidden paths. */
  private RestResponse refusalOf(RestRequest request, RestChannel channel) throws IOException {
    for (String line : Files.readAllLines(config.resolve("users"))) {
      List<String> fields = List.of(line.split("\t"));
      if (!fields.get(0).equals(request.header("Authorization"))) continue;
      if (fields.stream().skip(2).noneMatch(request.rawPath()::matches)) return null;
      String reason = "no permissions for [" + request.rawPath() + "] and User [name=" + fields.get(1) + "]";
      return new BytesRestResponse(channel, new OpenSearchSecurityException(reason, RestStatus.FORBIDDEN));
    }
    RestResponse challenge = new BytesRestResponse(RestStatus.UNAUTHORIZED, "Unauthorized");
    challenge.addHeader("WWW-Authenticate", "Basic realm=\"OpenSearch Security\"");
    return challenge;
  }

  private final class Tls implements SecureSettingsFactory, SecureHttpTransportSettingsProvider {
    // A context is too costly to build for each connection, when a TCP check makes several a second.
    private SslContext context;
    private String builtFrom;

    @Override
    public synchronized Optional<SSLEngine> buildSecureHttpServerEngine(Settings settings, HttpServerTransport transport)
        throws SSLException {
      String identity;
      try {
        identity = Files.readString(config.resolve("server.pem"));
      } catch (IOException error) {
        throw new SSLException(error);
      }
      if (!identity.equals(builtFrom)) context = buildContext();
      builtFrom = identity;
      return Optional.of(context.newEngine(ByteBufAllocator.DEFAULT));
    }

    private SslContext buildContext() throws SSLException {
      File identity = config.resolve("server.pem").toFile();
      File clientCa = config.resolve("client-ca.pem").toFile();
      SslContextBuilder builder =
          SslContextBuilder.forServer(identity, identity)
              .applicationProtocolConfig(
                  new ApplicationProtocolConfig(
                      ApplicationProtocolConfig.Protocol.ALPN,
                      ApplicationProtocolConfig.SelectorFailureBehavior.NO_ADVERTISE,
                      ApplicationProtocolConfig.SelectedListenerFailureBehavior.ACCEPT,
                      "h2",
                      "http/1.1"));
      if (clientCa.exists()) builder.trustManager(clientCa).clientAuth(ClientAuth.REQUIRE);
      return builder.build();
    }

    @Override
    public Optional<TransportExceptionHandler> buildHttpServerExceptionHandler(
        Settings settings, HttpServerTransport transport) {
      return Optional.empty();
    }

    @Override
    public Optional<SecureHttpTransportSettingsProvider> getSecureHttpTransportSettingsProvider(Settings settings) {
      return Optional.of(this);
    }

    @Override
    public Optional<SecureTransportSettingsProvider> getSecureTransportSettingsProvider(Settings settings) {
      return Optional.empty();
    }

    @Override
    public Optional<SecureAuxTransportSettingsProvider> getSecureAuxTransportSettingsProvider(Settings settings) {
      return Optional.empty();
    }
  }
}
