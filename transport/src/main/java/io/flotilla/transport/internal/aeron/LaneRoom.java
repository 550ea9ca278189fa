package io.flotilla.transport.internal.aeron;

import com.google.common.primitives.Ints;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.util.ScratchDirectory;
import java.io.IOException;

/** How many lanes have room for their logs. Each lane has a driver, and logs, of its own. */
final class LaneRoom {
  /**
   * One lane has room for sixteen logs however little is free, since it shortens them to fit. With
   * this much for each, several lanes have room for as many of the longest.
   */
  private static final long BYTES_PER_LANE = Tuning.AMPLE_SPACE;

  private LaneRoom() {}

  static int lanes(TransportProvider.Context context) throws IOException {
    Tuning tuning = Tuning.of(context.options());
    // An external driver does the work of all lanes, in memory of which we know nothing.
    return tuning.embedded()
        ? Ints.saturatedCast(
            ScratchDirectory.room(ScratchDirectory.rootFor(tuning.sharedMemory())) / BYTES_PER_LANE)
        : 1;
  }
}
