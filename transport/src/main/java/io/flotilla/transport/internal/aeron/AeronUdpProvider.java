package io.flotilla.transport.internal.aeron;

import io.flotilla.transport.Transport;
import io.flotilla.transport.internal.lanes.LaneProvider;
import java.io.IOException;
import java.util.ServiceLoader;
import java.util.Set;

/** Provides {@code aeron-udp}: UDP to every peer, even on this host. */
public final class AeronUdpProvider implements LaneProvider {
  /** For {@link ServiceLoader}. */
  public AeronUdpProvider() {}

  @Override
  public String name() {
    return "aeron-udp";
  }

  @Override
  public Set<String> options() {
    return Tuning.OPTIONS;
  }

  @Override
  public Transport open(Context context) throws IOException {
    return new AeronTransport(context);
  }

  @Override
  public int lanesWithRoom(Context context) throws IOException {
    return LaneRoom.lanes(context);
  }
}
