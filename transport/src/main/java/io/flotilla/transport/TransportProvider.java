package io.flotilla.transport;

import java.io.IOException;
import java.net.InetAddress;
import java.util.List;
import java.util.Map;
import java.util.Set;

/**
 * Makes a kind of {@link Transport} available by name. Providers are found by {@link
 * java.util.ServiceLoader}: list yours in {@code
 * META-INF/services/io.flotilla.transport.TransportProvider}.
 */
public interface TransportProvider {
  /** Returns the name that selects this transport, as in {@code FLOTILLA_TRANSPORT}. */
  String name();

  /** Returns the keys of {@link Context#options()} that it understands. Others are refused. */
  default Set<String> options() {
    return Set.of();
  }

  /** Opens one worker's transport. */
  Transport open(Context context) throws IOException;

  /** What a worker tells its transport. Flotilla implements this, and may add methods to it. */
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
