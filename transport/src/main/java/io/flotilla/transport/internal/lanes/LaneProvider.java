package io.flotilla.transport.internal.lanes;

import io.flotilla.transport.Transport;
import io.flotilla.transport.TransportProvider;
import java.io.IOException;

/** A provider whose transport takes the option {@code lanes}. {@link #open} gives the first. */
public interface LaneProvider extends TransportProvider {
  /** Opens a lane after the first. */
  default Transport openLane(Context context) throws IOException {
    return open(context);
  }

  /** Returns how many lanes have room for their buffers. It bounds only the default. */
  default int lanesWithRoom(Context context) throws IOException {
    return Integer.MAX_VALUE;
  }

  /** Returns the cores that this worker may use. */
  default Cores cores() {
    return Cores.ofThisProcess();
  }
}
