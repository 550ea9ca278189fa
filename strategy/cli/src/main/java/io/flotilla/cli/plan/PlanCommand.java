package io.flotilla.cli.plan;

import static com.google.common.base.Preconditions.checkArgument;
import static io.flotilla.internal.option.Option.OTHER_SLOTS;
import static java.util.stream.Collectors.joining;

import io.flotilla.Plan;
import io.flotilla.Strategy;
import io.flotilla.Topology;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Combinations;
import java.io.IOException;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.function.BiFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Spec;

/** {@code flotilla plan}. */
@Command(
    name = "plan",
    description = "Says what the paper's theorems allow, and predicts scaling efficiency.")
public final class PlanCommand implements Callable<Integer> {
  @Option(names = "--workers", description = "N.")
  private int workers = 8;

  @Option(names = "--steps", description = "T, for each worker.")
  private long steps = 10_000;

  @Option(
      names = {"--momentum", "--beta"},
      description = "Beta.")
  private double momentum = 0.9;

  @Option(names = "--smoothness", description = "L, the Lipschitz constant of the gradient.")
  private double smoothness = 1;

  @Option(names = "--nesterov", description = "Plan for Nesterov's update.")
  private boolean nesterov;

  @Option(names = "--different-data", description = "Workers sample different data.")
  private boolean differentData;

  @Option(names = "--topology", paramLabel = "NAME|FILE", description = "Plan for gossip.")
  private @Nullable String topology;

  @Option(names = "--gap", description = "The first loss minus the least.")
  private double gap = 1;

  @Option(names = "--sigma", description = "The standard deviation of a worker's gradient.")
  private double sigma = 1;

  @Option(
      names = "--kappa",
      description =
          "The standard deviation between workers' gradients. Default: 0, or 1 with different"
              + " data.")
  private @Nullable Double kappa;

  @Option(
      names = "--model-mb",
      description = "The size of the weights. With --step-ms, predicts efficiency.")
  private @Nullable Double modelMb;

  @Option(names = "--step-ms", description = "What one local step takes.")
  private @Nullable Double stepMs;

  @Option(names = "--gbits", description = "A link's bandwidth, in Gbit/s.")
  private double gbits = 1;

  @Option(names = "--latency-ms", description = "What a message takes one way.")
  private double latencyMs = 0.1;

  @Spec private CommandSpec spec;

  @Override
  public Integer call() throws IOException {
    checkArgument((modelMb == null) == (stepMs == null), "--model-mb and --step-ms go together");
    double spread = kappa == null ? (differentData ? 1 : 0) : kappa;
    Topology gossip = topology == null ? null : TopologyFile.parse(topology);
    Plan plan = Plan.of(workers, steps, momentum, smoothness);
    plan = nesterov ? plan.withNesterov() : plan;
    plan = differentData || spread > 0 ? plan.withDifferentData() : plan;
    plan = gossip == null ? plan : plan.withGossip(gossip);
    double bound = plan.bound(gap, sigma, spread);
    String prediction =
        modelMb == null || stepMs == null
            ? ""
            : predict(Math.round(modelMb * 1e6), millis(stepMs), gossip);

    PrintWriter out = spec.commandLine().getOut();
    out.printf(
        "The theorem, for N = %d, T = %d, beta = %s, L = %s and %s data%n",
        workers,
        steps,
        momentum,
        smoothness,
        differentData || spread > 0 ? "different" : "identical");
    if (gossip != null) {
      double rho = gossip.rho(workers);
      out.printf(
          "  topology          %s: rho %.6f, spectral gap %.6f%n", gossip, rho, 1 - Math.sqrt(rho));
    }
    out.printf(
        "  learning rate     %.3g%n  largest interval  %d%n  rounds            %d%n",
        plan.learningRate(), plan.largestInterval(), plan.rounds());
    out.printf(
        "  bound             %.3g on the mean squared gradient norm (gap %s, sigma %s, kappa %s)%n",
        bound, gap, sigma, spread);
    out.println(
        plan.guaranteesSpeedup()
            ? "  Linear speedup is guaranteed."
            : "  T is too small for the guarantee of linear speedup, which needs "
                + plan.stepsNeeded()
                + " steps. The rate is the largest allowed.");
    if (Topology.onePeer().equals(gossip)) {
      out.println(
          "  The theorem is for a fixed matrix, so for one-peer these figures are only a guide.");
    }
    out.printf(
        "%nThese are cautious worst-case bounds. The paper itself trains ResNet-56 with beta ="
            + " 0.9,%na rate of 0.01 * sqrt(N) = %.3g or more, and intervals from 4 to 32.%n%s",
        0.01 * Math.sqrt(workers), prediction);
    out.flush();
    return 0;
  }

  private String predict(long bytes, Duration step, @Nullable Topology own) {
    Map<String, Strategy> rows = new LinkedHashMap<>();
    IntStream.of(1, 4, 8, 16, 32, 64, 128)
        .forEach(interval -> rows.put("interval " + interval, Strategy.periodic(interval)));
    IntStream.of(8, 4)
        .forEach(bits ->
            rows.put("interval 8, " + bits + " bits", Strategy.periodic(8).withQuantization(bits)));
    rows.put("interval 8, streamed", Strategy.periodic(8).withStreaming(2));
    rows.put(
        "32, keep, 4 bits, streamed",
        Strategy.periodic(32)
            .withMomentumRule(Strategy.MomentumRule.KEEP)
            .withQuantization(4)
            .withStreaming(4));
    TopologyFile.NAMED.forEach((name, named) -> rows.put("gossip " + name, Strategy.gossip(named)));
    List<Integer> sizes = IntStream.rangeClosed(1, 9).mapToObj(power -> 1 << power).toList();
    StringBuilder table =
        new StringBuilder(
            "\nPredicted, not measured: the share of time spent computing, by number of workers\n%-26s"
                .formatted(""));
    sizes.forEach(size -> table.append("%6d".formatted(size)));
    BiFunction<Strategy, Integer, String> cell =
        (strategy, size) ->
            "%5.0f%%"
                .formatted(
                    100
                        * strategy.predictEfficiency(
                            size, bytes, step, gbits * 1e9 / 8, millis(latencyMs)));
    List<String> notes = new ArrayList<>();
    rows.forEach((name, strategy) -> {
      table
          .append("\n%-26s".formatted(name))
          .append(sizes.stream().map(size -> cell.apply(strategy, size)).collect(joining()));
      refusalForOtherSlots(strategy)
          .ifPresent(refusal -> {
            if (!notes.contains(refusal)) {
              notes.add(refusal);
            }
            table.append("  (").append(notes.indexOf(refusal) + 1).append(')');
          });
    });
    if (own != null && !TopologyFile.NAMED.containsValue(own)) {
      table
          .append("\nyour topology, at ")
          .append(workers)
          .append(" workers:")
          .append(cell.apply(Strategy.gossip(own), workers));
    }
    notes.forEach(note -> table.append("\n(%d) %s.".formatted(notes.indexOf(note) + 1, note)));
    return table
        + "\nWith several workers a host, add a hierarchy and read the columns as hosts.\n";
  }

  private static Optional<String> refusalForOtherSlots(Strategy strategy) {
    return Combinations.refusalOf(Combination.parse(strategy.toString()).with(OTHER_SLOTS, 0));
  }

  private static Duration millis(double ms) {
    return Duration.ofNanos(Math.round(ms * 1e6));
  }
}
