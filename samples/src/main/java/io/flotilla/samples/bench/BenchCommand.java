package io.flotilla.samples.bench;

import io.flotilla.samples.bench.page.AllBench;
import picocli.CommandLine.Command;

/** {@code flotilla bench}. */
@Command(
    name = "bench",
    description = "Measures speed and memory. Run nothing else meanwhile.",
    subcommands = {
      AllBench.class,
      AccuracyBench.class,
      AllReduceBench.class,
      CompareBench.class,
      FineTuneBench.class,
      GraphBench.class,
      LinksBench.class,
      ScalingBench.class,
      SparseBench.class,
      ChaosBench.class,
      ReduceBench.class
    })
public final class BenchCommand {}
