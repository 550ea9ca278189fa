package io.flotilla.transport.internal.lanes;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.primitives.Ints;
import io.flotilla.transport.TransportProvider.Context;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.OptionalInt;

/** How many lanes a worker has, and how many threads drive them. */
public final class LaneCount {
  /** The key in {@code FLOTILLA_TRANSPORT_OPTIONS}. */
  public static final String OPTION = "lanes";

  static final int MOST = 16;

  /** The round's thread does all the sums, and keeps no more than this many lanes busy. */
  private static final int MOST_BY_DEFAULT = 4;

  /** A worker listens on up to five ports, and sends from one more for each peer. */
  private static final int LISTENING_PORTS = 5;

  private LaneCount() {}

  /**
   * Returns the user's number, if there is one.
   *
   * @throws IllegalArgumentException if it is malformed
   */
  public static OptionalInt chosen(Map<String, String> options) {
    String text = options.get(OPTION);
    if (text == null) {
      return OptionalInt.empty();
    }
    Integer lanes = Ints.tryParse(text);
    checkArgument(
        lanes != null && lanes >= 1 && lanes <= MOST,
        "The transport option lanes is '%s', but must be a whole number from 1 to %s",
        text,
        MOST);
    return OptionalInt.of(lanes);
  }

  /** Returns how many lanes to open, before it is known which workers share the host. */
  static int byDefault(LaneProvider provider, Context context, int workers) throws IOException {
    int lanes = Math.min(forCores(provider.cores().count()), forPorts(context.ports(), workers));
    return lanes <= 1 || context.bindAddress().isLoopbackAddress()
        ? 1
        : Ints.constrainToRange(provider.lanesWithRoom(context), 1, lanes);
  }

  static int forCores(int cores) {
    return Ints.constrainToRange(cores / 2, 1, MOST_BY_DEFAULT);
  }

  /** Returns how many threads drive the lanes. With none, the round's thread does. */
  static int threads(int lanes, int cores) {
    return cores <= 2 ? 0 : Math.min(lanes, cores - 1);
  }

  /** Lanes leave half a range free, even if all workers share a host and each sends to each. */
  private static int forPorts(List<Integer> ports, int workers) {
    return ports.equals(List.of(0))
        ? MOST
        : (int) (ports.size() / (2L * workers * (LISTENING_PORTS + workers - 1)));
  }
}
