package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.Transport;
import io.flotilla.transport.internal.lanes.LaneProvider;
import io.flotilla.transport.internal.memory.SharedMemoryTransport;
import io.flotilla.transport.internal.net.HostIdentity;
import java.io.IOException;
import java.util.ServiceLoader;
import java.util.Set;

/**
 * Provides {@code aeron}: shared memory within a host, and between hosts UDP, or TCP where that
 * does not get through.
 */
public final class AeronProvider implements LaneProvider {
  /** For {@link ServiceLoader}. */
  public AeronProvider() {}

  @Override
  public String name() {
    return "aeron";
  }

  @Override
  public Set<String> options() {
    return Tuning.OPTIONS;
  }

  @Override
  public Transport open(Context context) throws IOException {
    AeronTransport udp =
        new AeronTransport(context, context.bindAddress().isLoopbackAddress(), true);
    try {
      return new SharedMemoryTransport(udp, udp.directory(), HostIdentity.of(context));
    } catch (IOException e) {
      udp.close();
      throw e;
    }
  }

  @Override
  public Transport openLane(Context context) throws IOException {
    return new AeronTransport(context, false, true);
  }

  @Override
  public int lanesWithRoom(Context context) throws IOException {
    return LaneRoom.lanes(context);
  }
}
