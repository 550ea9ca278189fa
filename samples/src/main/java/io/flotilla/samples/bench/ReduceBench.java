package io.flotilla.samples.bench;

import static java.util.concurrent.TimeUnit.NANOSECONDS;

import io.flotilla.transport.internal.collective.Reduction;
import java.util.concurrent.Callable;
import org.openjdk.jmh.annotations.Benchmark;
import org.openjdk.jmh.annotations.Mode;
import org.openjdk.jmh.annotations.Scope;
import org.openjdk.jmh.annotations.State;
import org.openjdk.jmh.runner.Runner;
import org.openjdk.jmh.runner.RunnerException;
import org.openjdk.jmh.runner.options.OptionsBuilder;
import org.openjdk.jmh.runner.options.TimeValue;
import org.openjdk.jmh.runner.options.VerboseMode;
import picocli.CommandLine.Command;

/**
 * Shows with JMH that the reduction is vectorised, by timing it with the JIT's vectoriser on and
 * off.
 */
@State(Scope.Thread)
@Command(
    name = "reduce",
    description = "Times the reduction loop with JMH, with and without the JIT's vectoriser.")
public class ReduceBench implements Callable<Integer> {
  private static final int FLOATS = 16_384;

  private final Reduction reduction = new Reduction(FLOATS);

  /** Adds one message to a worker's own values, and divides. */
  @Benchmark
  public boolean reduce() {
    return reduction.run();
  }

  @Override
  public Integer call() throws RunnerException {
    double scalar = nanos("-XX:-UseSuperWord");
    double vector = nanos();
    System.out.printf(
        "%.3f ns a float, and %.3f ns with the vectoriser off: %.1fx%n",
        vector / FLOATS, scalar / FLOATS, scalar / vector);
    return 0;
  }

  private static double nanos(String... flags) throws RunnerException {
    TimeValue brief = TimeValue.milliseconds(500);
    return new Runner(
            new OptionsBuilder()
                .include(ReduceBench.class.getName())
                .mode(Mode.AverageTime)
                .timeUnit(NANOSECONDS)
                .forks(1)
                .jvmArgs(flags)
                .warmupIterations(3)
                .warmupTime(brief)
                .measurementIterations(5)
                .measurementTime(brief)
                .verbosity(VerboseMode.SILENT)
                .build())
        .runSingle()
        .getPrimaryResult()
        .getScore();
  }
}
