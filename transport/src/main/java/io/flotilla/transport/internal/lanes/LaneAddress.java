package io.flotilla.transport.internal.lanes;

import com.google.common.base.Joiner;
import com.google.common.base.Splitter;
import java.util.List;

/**
 * What peers must know of a worker's lanes, and its text.
 *
 * @param chosen whether the user gave the number of lanes, which then holds whatever the cores
 * @param lanes the transport address of each
 */
record LaneAddress(Cores cores, boolean chosen, List<String> lanes) {
  /** No address holds this, not even in the name of a directory. */
  private static final char SEPARATOR = '\0';

  static LaneAddress parse(String text) {
    List<String> parts = Splitter.on(SEPARATOR).splitToList(text);
    return new LaneAddress(
        new Cores(Integer.parseInt(parts.get(0)), Integer.parseInt(parts.get(1))),
        Boolean.parseBoolean(parts.get(2)),
        parts.subList(3, parts.size()));
  }

  String first() {
    return lanes.get(0);
  }

  /** Returns how many lanes the worker uses at most, given its share of its host's cores. */
  int usable(int share) {
    return chosen ? lanes.size() : Math.min(lanes.size(), LaneCount.forCores(share));
  }

  String text() {
    Joiner joiner = Joiner.on(SEPARATOR);
    return joiner.join(cores.count(), cores.affinity(), chosen, joiner.join(lanes));
  }
}
