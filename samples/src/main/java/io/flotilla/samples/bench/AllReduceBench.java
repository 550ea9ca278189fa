package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.util.Objects.requireNonNullElse;

import com.google.common.math.Quantiles;
import com.google.common.primitives.Longs;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flotilla.cli.launch.Launcher;
import io.flotilla.samples.launch.Self;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Setting;
import io.flotilla.transport.internal.config.Settings;
import io.flotilla.transport.internal.group.Communicator;
import io.flotilla.transport.internal.group.Group;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.Providers;
import io.flotilla.transport.internal.group.ValueType;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.stream.DoubleStream;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Spec;

/** Times the bare collective, and checks every result. */
@Command(
    name = "allreduce",
    description = "Times averaging float32 values, after a barrier, as rank 0 sees it.")
final class AllReduceBench implements Callable<Integer> {
  /** How many rounds a cold run has, unless it is told. */
  static final int COLD_ROUNDS = 100;

  static final int WARM_UP_SECONDS = 3;

  private static final int SEGMENT = 1 << 26;
  private static final int PATTERN = 1021;

  @Spec private CommandSpec spec;

  @Option(
      names = "--workers",
      description = "Start this many processes. Default: 2, unless a launcher started this.")
  private @Nullable Integer workers;

  @Option(names = "--floats", split = ",", description = "The sizes to time.")
  private List<Long> floats = List.of(1024L, 1_700_000L);

  @Option(names = "--transport", description = "aeron, aeron-udp or tcp.")
  private @Nullable String transport;

  @Option(names = "--gossip", description = "Time a round of gossip on a ring instead.")
  private boolean gossip;

  @Option(names = "--iterations", description = "Default: fewer for larger sizes.")
  private int iterations;

  @Option(
      names = "--pause",
      paramLabel = "SECONDS",
      description = "Leave the links idle for this long before each timed round.")
  private int pauseSeconds;

  @Option(
      names = "--cold",
      description =
          "Time joining and then the first 100 rounds of one size, with no warm-up and no barrier."
              + " Every worker prints its own times.")
  private boolean cold;

  @Option(
      names = "--warm-up",
      paramLabel = "SECONDS",
      description = "How long rounds run before they are timed, for each worker on a core.")
  private int warmUpSeconds = WARM_UP_SECONDS;

  @Option(names = "--json", description = "Print one JSON object for each size.")
  private boolean json;

  /**
   * One size's figures. The extra memory is the process's peak, less the values and their one copy.
   *
   * @param firstMs the very first round, before any warm-up
   * @param fromEpochMs when the timed rounds began
   * @param toEpochMs when they ended
   */
  record Timing(
      long floats,
      int workers,
      String transport,
      double medianMs,
      double p99Ms,
      double firstMs,
      long fromEpochMs,
      long toEpochMs,
      long bytesSent,
      double memcpyMs,
      double extraMemoryMb) {}

  /**
   * One worker's start. All that follows joining is in the first round, and in the mean.
   *
   * @param joinMs includes the wait for workers that started later
   */
  private record Start(
      long floats, double joinMs, double firstMs, double meanMs, double medianMs, double p99Ms) {}

  static int iterationsFor(long floats) {
    return (int) Longs.constrainToRange(200_000_000 / Math.max(1, floats), 5, 2000);
  }

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(
        floats.stream().allMatch(count -> count >= 0)
            && iterations >= 0
            && pauseSeconds >= 0
            && warmUpSeconds >= 0,
        "--floats, --iterations, --warm-up and --pause must not be negative");
    checkArgument(
        !cold || (floats.size() == 1 && !gossip && pauseSeconds == 0),
        "--cold needs one size in --floats, with no --gossip and no --pause");
    Map<Setting, String> chosen =
        transport == null ? Map.of() : Map.of(Setting.TRANSPORT, transport);
    Settings settings = Settings.of(chosen, System.getenv());
    TransportProvider provider = Providers.find(settings);
    if (workers != null || settings.size() == 1) {
      int count = requireNonNullElse(workers, 2);
      checkArgument(count >= 2, "--workers is %s, but must be at least 2", count);
      return new Launcher(count, rank -> Self.asWorker(spec))
          .output((line, rank) -> System.out.println(line))
          .run();
    }
    if (cold) {
      Start start = timeStart(settings, provider);
      System.out.println(
          json
              ? Self.json().toJson(start)
              : "Rank %d: joining %.0f ms, the first round %.1f ms, the mean round %.3f ms"
                  .formatted(settings.rank(), start.joinMs, start.firstMs, start.meanMs));
      return 0;
    }
    double baseMb = Figures.memoryMb("VmRSS");
    try (Group group = Group.join(settings, provider, null)) {
      Communicator communicator = group.openCommunicator();
      for (long count : floats) {
        Timing timing =
            time(
                group,
                communicator,
                settings.transport(),
                count,
                iterations,
                warmUpSeconds,
                pauseSeconds,
                gossip,
                baseMb);
        if (group.rank() == 0) {
          System.out.println(
              json
                  ? Self.json().toJson(timing)
                  : "%,d floats on %d workers over %s: median %.3f ms, p99 %.3f ms; copying them takes %.3f ms"
                      .formatted(
                          count,
                          group.size(),
                          settings.transport(),
                          timing.medianMs,
                          timing.p99Ms,
                          timing.memcpyMs));
        }
      }
    }
    return 0;
  }

  private Start timeStart(Settings settings, TransportProvider provider) throws IOException {
    int rounds = iterations > 0 ? iterations : COLD_ROUNDS;
    float meanRank = (settings.size() - 1) / 2f;
    Values values = new Values(floats.get(0), settings.rank());
    Communicator.Task average = attempt -> attempt.allReduceMean(values.payload);
    List<Double> times = new ArrayList<>();
    long start = System.nanoTime();
    try (Group group = Group.join(settings, provider, null)) {
      long joined = System.nanoTime();
      Communicator communicator = group.openCommunicator();
      long last = joined;
      for (int turn = 0; turn < rounds; turn++) {
        values.mark(turn, group.rank());
        communicator.round(1, values.payload, average);
        values.checkMark(turn, meanRank);
        long now = System.nanoTime();
        times.add((now - last) / 1e6);
        last = now;
      }
      values.checkAll(meanRank);
      return new Start(
          floats.get(0),
          (joined - start) / 1e6,
          times.get(0),
          (last - joined) / 1e6 / rounds,
          Figures.median(times),
          Quantiles.percentiles().index(99).compute(times));
    }
  }

  static Timing time(
      Group group,
      Communicator communicator,
      String transport,
      long floats,
      int iterations,
      int warmUpSeconds,
      int pauseSeconds,
      boolean gossip,
      double baseMb) {
    System.gc(); // Frees the buffers of the size before.
    int size = group.size();
    int[] peers =
        IntStream.of(group.rank() + 1, group.rank() + size - 1)
            .map(rank -> rank % size)
            .distinct()
            .sorted()
            .toArray();
    double[] weights = {1.0 / (peers.length + 1), 1.0 / (peers.length + 1)};
    float meanRank =
        gossip ? (IntStream.of(peers).sum() + group.rank()) / (peers.length + 1f) : (size - 1) / 2f;
    Values values = new Values(floats, group.rank());
    Communicator.Task average = attempt -> attempt.allReduceMean(values.payload);
    Runnable round =
        gossip
            ? () -> communicator.gossip(1, values.payload, peers, weights)
            : () -> communicator.round(1, values.payload, average);
    // The barrier also tells all workers alike when the JIT has had its time.
    Values clock = new Values(1, 0);
    Communicator.Task barrier = attempt -> attempt.allReduceMean(clock.payload);
    List<Double> times = new ArrayList<>();
    // Workers that share a core share its time for compiling, too.
    double warmUpMs =
        1e3 * warmUpSeconds * Math.max(1, size / Runtime.getRuntime().availableProcessors());
    long start = System.nanoTime();
    long sent = 0;
    double firstMs = 0;
    long fromEpochMs = 0;
    for (int turn = 0;
        times.size() < (iterations > 0 ? iterations : iterationsFor(floats));
        turn++) {
      values.mark(turn, group.rank());
      clock.inputs.get(0).putFloat(0, turn == 0 ? 0 : (System.nanoTime() - start) / 1e6f);
      communicator.round(1, clock.payload, barrier);
      boolean timed = clock.outputs.get(0).getFloat(0) > warmUpMs;
      if (timed && pauseSeconds > 0) {
        Uninterruptibles.sleepUninterruptibly(Duration.ofSeconds(pauseSeconds));
        communicator.round(1, clock.payload, barrier);
      }
      fromEpochMs = times.isEmpty() ? System.currentTimeMillis() : fromEpochMs;
      long before = communicator.bytesSent();
      double ms = Figures.millisOf(round);
      sent = communicator.bytesSent() - before;
      values.checkMark(turn, meanRank);
      firstMs = turn == 0 ? ms : firstMs;
      if (timed) {
        times.add(ms);
      }
    }
    long toEpochMs = System.currentTimeMillis();
    values.checkAll(meanRank);
    double memcpy =
        Figures.median(
            DoubleStream.generate(() -> Figures.millisOf(values.payload::keepInput))
                .limit(5)
                .boxed()
                .toList());
    return new Timing(
        floats,
        size,
        transport,
        Figures.median(times),
        Quantiles.percentiles().index(99).compute(times),
        firstMs,
        fromEpochMs,
        toEpochMs,
        sent,
        memcpy,
        Figures.memoryMb("VmHWM") - baseMb - 8 * floats / 1e6);
  }

  /**
   * Each value is the rank plus a pattern. The last changes every turn, so a stale result shows.
   */
  private static final class Values {
    final Payload payload = new Payload();
    final List<ByteBuffer> inputs = new ArrayList<>();
    final List<ByteBuffer> outputs = new ArrayList<>();

    Values(long floats, int rank) {
      for (long at = 0; at < floats; at += SEGMENT) {
        int length = (int) Math.min(SEGMENT, floats - at);
        ByteBuffer input = ByteBuffer.allocateDirect(4 * length).order(LITTLE_ENDIAN);
        ByteBuffer output = ByteBuffer.allocateDirect(4 * length).order(LITTLE_ENDIAN);
        for (int i = 0; i < length; i++) {
          input.putFloat(4 * i, rank + i % PATTERN);
        }
        inputs.add(input);
        outputs.add(output);
        payload.add("values", ValueType.FLOAT32, input, output);
      }
    }

    void mark(int turn, int rank) {
      inputs.forEach(input -> input.putFloat(input.capacity() - 4, rank + turn % PATTERN));
    }

    void checkMark(int turn, float meanRank) {
      outputs.forEach(
          output -> check(output, output.capacity() / 4 - 1, meanRank + turn % PATTERN));
    }

    void checkAll(float meanRank) {
      outputs.forEach(output ->
          IntStream.range(0, output.capacity() / 4 - 1)
              .forEach(i -> check(output, i, meanRank + i % PATTERN)));
    }

    private static void check(ByteBuffer output, int index, float expected) {
      if (!(Math.abs(output.getFloat(4 * index) - expected) < 1e-3)) {
        throw new IllegalStateException(
            "value " + index + " is " + output.getFloat(4 * index) + ", not " + expected);
      }
    }
  }
}
