package io.flotilla.samples.experiment;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * Runs that are compared.
 *
 * @param panels each plot's title, and its runs by label: the number of workers, then options of
 *     train
 */
record Experiment(Axis axis, Map<String, Map<String, String>> panels) {
  /** What a plot has across. */
  enum Axis {
    JOINT_EPOCHS,
    /** By epoch, and again by the clock. */
    BOTH,
    STEPS
  }

  static final ImmutableMap<String, Experiment> ALL =
      ImmutableMap.of(
          "momentum",
              one(
                  Axis.JOINT_EPOCHS,
                  "One worker",
                  ImmutableMap.of("momentum 0.9", "1", "none", "1 --momentum 0")),
          "interval",
              one(Axis.BOTH, "4 workers", vary("I = %s", "4 --interval %s", 1, 4, 8, 16, 32)),
          "nesterov",
              one(
                  Axis.JOINT_EPOCHS,
                  "4 workers, Nesterov",
                  vary("I = %s", "4 --nesterov --interval %s", 1, 8, 32)),
          "speedup",
              one(
                  Axis.STEPS,
                  "Constant rate 0.01 sqrt(N), I = 4",
                  vary("N = %s", "%s --interval 4 --decay-at 1000", 1, 2, 4, 8)),
          "momentum-rule",
              one(
                  Axis.JOINT_EPOCHS,
                  "8 workers",
                  ImmutableMap.<String, String>builder()
                      .put("I = 4, average", "8 --interval 4")
                      .putAll(
                          vary(
                              "I = 16, %s",
                              "8 --interval 16 --momentum-rule %s", "average", "clear", "keep"))
                      .buildOrThrow()),
          "gossip",
              byShards(
                  vary(
                      "%s",
                      "8 --topology %s", "line", "ring", "hypercube", "one-peer", "complete")),
          "outer",
              byShards(
                  ImmutableMap.of(
                      "I = 32", "4 --interval 32",
                      "warm-up", "4 --interval 32 --warm-up 100",
                      "SlowMo", "4 --interval 32 --outer-momentum 0.5",
                      "Adam", "4 --interval 32 --optimizer adam",
                      "DiLoCo",
                          "4 --interval 32 --optimizer adam --momentum-rule keep --outer-rate 0.7"
                              + " --outer-momentum 0.9 --outer-nesterov")),
          "wire",
              one(
                  Axis.JOINT_EPOCHS,
                  "4 workers, I = 8",
                  ImmutableMap.of(
                      "plain",
                      "4",
                      "bfloat16",
                      "4 --bfloat16",
                      "overlap 4",
                      "4 --overlap 4",
                      "both",
                      "4 --bfloat16 --overlap 4")));

  private static Experiment one(Axis axis, String title, Map<String, String> runs) {
    return new Experiment(axis, Map.of(title, runs));
  }

  private static Experiment byShards(Map<String, String> runs) {
    return new Experiment(
        Axis.JOINT_EPOCHS,
        Maps.toMap(
            List.of("iid", "by-label"),
            shards -> Maps.transformValues(runs, run -> run + " --shards " + shards)));
  }

  private static Map<String, String> vary(String label, String run, Object... values) {
    Map<String, String> runs = new LinkedHashMap<>();
    for (Object value : values) {
      runs.put(label.replace("%s", value.toString()), run.replace("%s", value.toString()));
    }
    return runs;
  }
}
