package io.flotilla.samples.train;

import static com.google.common.base.Preconditions.checkArgument;
import static io.flotilla.internal.option.Option.OTHER_SLOTS;

import com.google.common.base.Splitter;
import com.google.common.primitives.Ints;
import io.flotilla.LocalMomentum;
import io.flotilla.LocalOptimizer;
import io.flotilla.LocalWrapper;
import io.flotilla.Sampler;
import io.flotilla.Schedule;
import io.flotilla.Strategy;
import io.flotilla.Topology;
import io.flotilla.Worker;
import io.flotilla.cli.plan.TopologyFile;
import io.flotilla.internal.option.Combination;
import io.flotilla.internal.option.Combinations;
import io.flotilla.samples.data.Sharding;
import io.flotilla.samples.model.Network;
import io.flotilla.samples.model.Transformer;
import java.io.IOException;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.framework.optimizers.Adam;
import org.tensorflow.types.TInt64;
import picocli.CommandLine;
import picocli.CommandLine.Option;

/** What to train, and how. */
public final class TrainOptions {
  /** The local optimizers on offer. */
  enum Inner {
    MOMENTUM,
    ADAM
  }

  @Option(
      names = "--model",
      description = "mlp, cnn, resnet20, resnet50 or resnet56 for images, or transformer for text.")
  Network model = Network.MLP;

  @Option(
      names = "--hidden",
      description = "The width of the hidden layers of the mlp, the cnn and the transformer.")
  int hidden = 256;

  @Option(
      names = "--epochs",
      description = "Passes over the data, counted over all workers together.")
  double epochs = 8;

  @Option(names = "--steps", description = "Steps for each worker, in place of --epochs.")
  @Nullable Long steps;

  @Option(names = "--batch-size", description = "Examples for each worker and step.")
  int batchSize = 64;

  @Option(
      names = {"--rate", "--learning-rate"},
      description =
          "The learning rate. Default: 0.01 times the root of the number of workers, or 0.001 for"
              + " adam.")
  @Nullable Float rate;

  @Option(
      names = "--decay-at",
      split = ",",
      paramLabel = "EPOCH",
      description =
          "Divide the rate by 10 after these epochs. Default: after half and three quarters of"
              + " them.")
  @Nullable List<Double> decayAt;

  @Option(names = "--momentum", description = "From 0 to below 1.")
  float momentum = 0.9f;

  @Option(names = "--nesterov", description = "Use Nesterov's update.")
  boolean nesterov;

  @Option(
      names = "--weight-decay",
      description = "Add this multiple of the weights to the gradient.")
  float weightDecay;

  @Option(names = "--optimizer", description = "momentum or adam.")
  Inner optimizer = Inner.MOMENTUM;

  @Option(
      names = "--augment",
      description =
          "Pad, crop and flip the training images. Image files are cropped and flipped by default.")
  boolean augment;

  @Option(
      names = "--no-augment",
      description = "Train and test on the whole of each image file, with no crops or flips.")
  boolean noAugment;

  @Option(names = "--shards", description = "iid, by-label or dirichlet:A.")
  String shards = "iid";

  @Option(names = "--seed", description = "Fixes the first weights and the order of the examples.")
  long seed = 1;

  @Option(
      names = "--interval",
      description = "Steps between rounds, or auto. Default: 8, or 1 with a topology.")
  @Nullable String interval;

  @Option(
      names = "--topology",
      paramLabel = "NAME|FILE",
      description =
          "Gossip over ring, line, star, torus, hypercube, complete, one-peer, or a matrix or edge"
              + " list.")
  @Nullable String topology;

  @Option(
      names = "--momentum-rule",
      description = "What a round does to momentum: average, clear or keep.")
  Strategy.MomentumRule rule = Strategy.MomentumRule.AVERAGE;

  @Option(
      names = "--warm-up",
      paramLabel = "STEPS",
      description = "Average after each of the first steps.")
  int warmUp;

  @Option(names = "--outer-rate", description = "The rate of an outer step on the averaged change.")
  float outerRate = 1;

  @Option(names = "--outer-momentum", description = "The momentum of that step.")
  float outerMomentum;

  @Option(names = "--outer-nesterov", description = "Give that step Nesterov's form.")
  boolean outerNesterov;

  @Option(names = "--bfloat16", description = "Send half the bytes.")
  boolean bfloat16;

  @Option(names = "--bits", description = "Send 8 or 4 bits a value.")
  @Nullable Integer bits;

  @Option(
      names = "--overlap",
      paramLabel = "STEPS",
      description = "Run each round beside the next steps.")
  int overlap;

  @Option(
      names = "--fragments",
      description = "Stream the model in this many fragments, which take turns beside the steps.")
  int fragments = 1;

  @Option(
      names = "--host-interval",
      paramLabel = "STEPS",
      description = "Average within each host this often, and send one copy from each host.")
  @Nullable Integer hostInterval;

  @Option(
      names = "--out",
      paramLabel = "DIR",
      description =
          "Write the model, summary.json, run logs, TensorBoard scalars and checkpoints here.")
  @Nullable Path out;

  @Option(names = "--resume", description = "Carry on from the last checkpoint in --out.")
  boolean resume;

  @Option(
      names = "--checkpoint-every",
      paramLabel = "STEPS",
      description = "Default, with --out: after each epoch.")
  int checkpointEvery;

  @Option(
      names = "--evaluate-every",
      paramLabel = "STEPS",
      description = "Test one worker's model this often. Default, with --out: after each epoch.")
  int evaluateEvery;

  /** The chaos benchmark uses this to rejoin as the program of a GAN must. */
  @Option(names = "--two-training-ops", hidden = true)
  boolean twoTrainingOps;

  private @Nullable Topology parsed;

  /** Reads options as the command line would give them. */
  public static TrainOptions parse(String line) {
    TrainOptions options = new TrainOptions();
    new CommandLine(options)
        .setCaseInsensitiveEnumValuesAllowed(true)
        .setOverwrittenOptionsAllowed(true)
        .parseArgs(Splitter.on(' ').omitEmptyStrings().splitToStream(line).toArray(String[]::new));
    return options;
  }

  /** Refuses bad values, so that no worker is started for nothing. */
  void check(Task task, int workers) throws IOException {
    checkArgument(
        epochs > 0 && Double.isFinite(epochs), "--epochs is %s, but must be positive", epochs);
    checkArgument(steps == null || steps > 0, "--steps is %s, but must be positive", steps);
    checkArgument(batchSize > 0, "--batch-size is %s, but must be positive", batchSize);
    checkArgument(hidden > 0, "--hidden is %s, but must be positive", hidden);
    checkArgument(
        rate == null || (rate > 0 && !rate.isInfinite()),
        "--rate is %s, but must be positive",
        rate);
    checkArgument(
        momentum >= 0 && momentum < 1,
        "--momentum is %s, but must be at least 0 and less than 1",
        momentum);
    checkArgument(weightDecay >= 0, "--weight-decay is %s, but must not be negative", weightDecay);
    checkArgument(
        checkpointEvery >= 0 && evaluateEvery >= 0,
        "--checkpoint-every and --evaluate-every must not be negative");
    checkArgument(
        out != null || !(resume || checkpointEvery > 0),
        "--resume and --checkpoint-every need --out");
    checkArgument(
        optimizer == Inner.MOMENTUM || (decayAt == null && weightDecay == 0 && !nesterov),
        "--optimizer adam has a constant rate, and takes no --decay-at, --weight-decay or"
            + " --nesterov");
    checkArgument(!(augment && noAugment), "--augment cannot be combined with --no-augment");
    if (model == Network.TRANSFORMER) {
      Transformer.checkHidden(hidden);
      checkArgument(
          shards.equals("iid") && !augment, "--shards and --augment are for images, not for text");
    }
    Sharding.parse(shards);
    Combinations.check(
        Combination.parse(strategy().toString()).withIf(optimizer == Inner.ADAM, OTHER_SLOTS));
    if (topology != null) {
      readTopology(topology).matrix(workers, 0);
    }
    checkArgument(
        task.examples() / workers >= batchSize,
        "%s examples are too few for %s workers with --batch-size %s",
        task.examples(),
        workers,
        batchSize);
    if (out != null && resume) {
      new RunDirectory(out).checkClasses(task.derivedClasses());
    }
  }

  /** Returns the steps of an epoch. */
  public int stepsPerEpoch(Task task, int workers) {
    return sampler(task).batchesPerEpoch(workers);
  }

  /** All batches are full, so that every step counts alike and batch normalization has enough. */
  Sampler sampler(Task task) {
    return Sampler.of(task.examples(), batchSize).withSeed(seed).withFullBatches();
  }

  /** Returns the steps that each worker has yet to take, after so many steps and epochs. */
  long stepsLeft(long step, double epochsDone, int stepsPerEpoch) {
    long all = steps == null ? Math.max(1, Math.round(epochs * stepsPerEpoch)) : steps;
    return Math.max(0, all - (steps == null ? Math.round(epochsDone * stepsPerEpoch) : step));
  }

  /** Returns the epoch of a step, from zero. It counts back from the last, which a resume keeps. */
  int epochOf(long step, long lastStep, int stepsPerEpoch) {
    return (int)
        (Math.max(0, stepsLeft(0, 0, stepsPerEpoch) - (lastStep - step) - 1) / stepsPerEpoch);
  }

  Strategy strategy() throws IOException {
    Strategy strategy;
    if ("auto".equals(interval)) {
      checkArgument(topology == null, "--interval auto cannot be combined with --topology");
      strategy = Strategy.adaptive();
    } else {
      strategy =
          topology == null
              ? Strategy.periodic(interval())
              : Strategy.gossip(readTopology(topology), interval());
    }
    if (outerRate != 1 || outerMomentum != 0) {
      strategy = strategy.withOuterMomentum(outerRate, outerMomentum, outerNesterov);
    }
    if (bits != null) {
      checkArgument(!bfloat16, "--bits cannot be combined with --bfloat16");
      strategy = strategy.withQuantization(bits);
    }
    if (hostInterval != null) {
      strategy = strategy.withHierarchy(hostInterval);
    }
    return (bfloat16 ? strategy.withBfloat16() : strategy)
        .withMomentumRule(rule)
        .withWarmUp(warmUp)
        .withOverlap(overlap)
        .withStreaming(fragments);
  }

  /**
   * Builds the optimizer.
   *
   * @param scheduleStep the epochs done, in steps of this job. Unlike the step count, it stays in
   *     line with the epochs when the number of workers has changed
   */
  LocalOptimizer optimizer(
      Graph graph, Worker worker, int stepsPerEpoch, Operand<TInt64> scheduleStep)
      throws IOException {
    if (optimizer == Inner.ADAM) {
      return LocalWrapper.builder(new Adam(graph, rate == null ? 0.001f : rate))
          .worker(worker)
          .strategy(strategy())
          .build();
    }
    double all = steps == null ? epochs : (double) steps / stepsPerEpoch;
    long[] marks =
        (decayAt == null ? List.of(all / 2, all * 3 / 4) : decayAt)
            .stream().mapToLong(epoch -> Math.round(epoch * stepsPerEpoch)).toArray();
    Schedule base =
        rate == null ? Schedule.constant(0.01f).timesSqrtWorkers() : Schedule.constant(rate);
    Schedule bySteps = base.withStepDecay(0.1f, marks);
    Schedule byEpochs = (tf, stepsDone, workers) -> bySteps.rate(tf, scheduleStep, workers);
    return LocalMomentum.builder(graph)
        .worker(worker)
        .learningRate(steps != null && decayAt == null ? bySteps : byEpochs)
        .momentum(momentum)
        .nesterov(nesterov)
        .weightDecay(weightDecay)
        .strategy(strategy())
        .build();
  }

  /** Reads the file once, so that editing it during a run changes nothing. */
  private Topology readTopology(String nameOrFile) throws IOException {
    if (parsed == null) {
      parsed = TopologyFile.parse(nameOrFile);
    }
    return parsed;
  }

  private int interval() {
    Integer between =
        interval == null ? Integer.valueOf(topology == null ? 8 : 1) : Ints.tryParse(interval);
    if (between == null || between < 1) {
      throw new IllegalArgumentException(
          "--interval is '" + interval + "', but must be a whole number from 1, or auto");
    }
    return between;
  }
}
