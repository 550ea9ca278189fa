package io.flotilla.transport.internal.tcp;

import io.flotilla.transport.Transport;
import io.flotilla.transport.internal.lanes.LaneProvider;
import java.io.IOException;
import java.util.ServiceLoader;

/** Provides {@code tcp}. */
public final class TcpProvider implements LaneProvider {
  /** For {@link ServiceLoader}. */
  public TcpProvider() {}

  @Override
  public String name() {
    return "tcp";
  }

  @Override
  public Transport open(Context context) throws IOException {
    return new TcpTransport(context, false);
  }

  @Override
  public Transport openLane(Context context) throws IOException {
    return new TcpTransport(context, true);
  }
}
