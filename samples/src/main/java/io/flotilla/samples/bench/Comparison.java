package io.flotilla.samples.bench;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ImmutableMap;
import com.google.common.collect.ListMultimap;
import com.google.gson.JsonObject;
import java.util.List;

/** The results of all runners' turns, and the table of their medians. */
final class Comparison {
  static final String OVERFLOW = "overflow_percent";
  static final String RELAY_COST = "relay_microseconds";
  static final String TCP_BESIDE = "tcp_beside_mbits";

  /** The figures that only some runs have, and how each is printed. */
  private static final ImmutableMap<String, String> EXTRAS =
      ImmutableMap.of(
          "join_ms",
          "  joining %.0f",
          "first_ms",
          "  first round %.1f",
          OVERFLOW,
          "  overflow %.2f%%",
          RELAY_COST,
          "  relay %.2f us a packet",
          TCP_BESIDE,
          "  TCP beside it %.1f Mbit/s");

  private record Key(String runner, long floats) {}

  private final List<String> runners;
  private final String figure;
  private final ListMultimap<Key, JsonObject> results = ArrayListMultimap.create();

  /** The figure is the field of a result by which runners are compared. */
  Comparison(List<String> runners, String figure) {
    this.figure = figure;
    this.runners = runners;
  }

  static boolean isPeer(String runner) {
    return runner.equals("gloo") || runner.equals("tensorflow") || runner.startsWith("mpi-");
  }

  void add(String runner, JsonObject result) {
    results.put(new Key(runner, result.get("floats").getAsLong()), result);
  }

  /** Returns a line for each runner. */
  String table(long floats) {
    StringBuilder table = new StringBuilder();
    for (String runner : runners) {
      Key key = new Key(runner, floats);
      double ms = median(key, figure);
      table.append("  %-18s %9.4f (%.3f)".formatted(runner, ms, median(key, "p99_ms")));
      for (String peer : runners) {
        if (isPeer(peer) && !isPeer(runner)) {
          table.append("  %.2f of %s".formatted(ms / median(new Key(peer, floats), figure), peer));
        }
      }
      EXTRAS.forEach((name, format) -> {
        if (results.get(key).get(0).has(name)) {
          table.append(format.formatted(median(key, name)));
        }
      });
      table.append(System.lineSeparator());
    }
    return table.toString();
  }

  private double median(Key key, String name) {
    return Figures.median(
        results.get(key).stream().map(result -> result.get(name).getAsDouble()).toList());
  }
}
