package io.flotilla.transport;

import java.io.IOException;
import java.net.InetAddress;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Makes a kind of {@link Transport} available by name. With this provider on its class path, a job
 * selects {@code MyTransport} by {@code FLOTILLA_TRANSPORT=mine}, and may tune it by {@code
 * FLOTILLA_TRANSPORT_OPTIONS=depth=8}:
 *
 * <pre>{@code
 * public final class MyProvider implements TransportProvider {
 *   public String name() {
 *     return "mine";
 *   }
 *
 *   public Set<String> options() {
 *     return Set.of("depth");
 *   }
 *
 *   public Transport open(Context context) throws IOException {
 *     int depth = Integer.parseInt(context.options().getOrDefault("depth", "4"));
 *     return new MyTransport(context.bindAddress(), context.ports(), depth);
 *   }
 * }
 * }</pre>
 *
 * <p>Providers are found by {@link java.util.ServiceLoader}, through Flotilla's class loader and
 * then the thread's. Give yours a public constructor with no arguments, and list it in {@code
 * META-INF/services/io.flotilla.transport.TransportProvider}. Of two providers with one name, the
 * first found is used.
 *
 * <h2>Threads</h2>
 *
 * <p>{@link #open} is called on the thread that joins the job. Several workers may share a JVM and
 * join at once, so keep a worker's state in its transport, and guard any that is static.
 *
 * <h2>Failures</h2>
 *
 * <p>An unknown name or option is refused with an {@link IllegalArgumentException} before anything
 * is opened. If {@link #open} throws an {@link IOException}, the worker fails as {@link
 * GroupFailureException.Kind#NOT_JOINED NOT_JOINED}, with that as the cause.
 */
public interface TransportProvider {
  /** Returns the name that selects this transport, as in {@code FLOTILLA_TRANSPORT}. */
  String name();

  /** Returns the keys of {@link Context#options()} that it understands. Others are refused. */
  default Set<String> options() {
    return Set.of();
  }

  /**
   * Opens one worker's transport, which Flotilla closes. If a joining worker learns of a better
   * address to listen on, Flotilla closes the first transport and opens another. A group of one
   * opens none.
   *
   * @throws IOException if it cannot listen where the context says
   * @throws IllegalArgumentException if the value of an option is malformed
   */
  Transport open(Context context) throws IOException;

  /**
   * Where a transport may listen, and its options. A transport must keep to this address and these
   * ports, since they are how the user keeps a job off other networks and within a firewall's
   * range.
   *
   * <pre>{@code
   * static ServerSocket listen(TransportProvider.Context context) throws IOException {
   *   for (int port : context.ports()) {
   *     try {
   *       return new ServerSocket(port, 0, context.bindAddress());
   *     } catch (BindException taken) {
   *       // Another worker on this host may have it.
   *     }
   *   }
   *   throw new BindException("No port of FLOTILLA_PORTS is free");
   * }
   * }</pre>
   *
   * <p>A context is immutable, so any thread may keep and read it. Flotilla implements this
   * interface, and may add methods to it.
   */
  interface Context {
    /** Returns the only address on which the transport may listen. */
    InetAddress bindAddress();

    /** Returns the host name or address by which peers reach {@link #bindAddress()}. */
    String advertisedHost();

    /** Returns the ports to try, in order. A single zero stands for any free port. */
    List<Integer> ports();

    /** Returns the settings of {@code FLOTILLA_TRANSPORT_OPTIONS}. */
    Map<String, String> options();
  }
}
