package io.flotilla.samples.bench;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;
import static java.util.Objects.requireNonNull;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import com.google.common.primitives.Ints;
import com.google.gson.JsonObject;
import io.flotilla.KerasModel;
import io.flotilla.Strategy;
import io.flotilla.Worker;
import io.flotilla.samples.data.DataSet;
import io.flotilla.samples.data.Examples;
import io.flotilla.samples.data.Images;
import io.flotilla.samples.launch.Self;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Tensor;
import org.tensorflow.types.TUint8;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/**
 * Trains one Keras model to an accuracy as a {@link KerasModel} and under TensorFlow's {@code
 * MultiWorkerMirroredStrategy}, from the same weights and on the same batches. The clock runs from
 * the first step, and stops for evaluation.
 */
@Command(
    name = "accuracy",
    description =
        "Times one Keras model to a fixed accuracy on 2 hosts, beside TensorFlow's"
            + " MultiWorkerMirroredStrategy. It needs root.")
final class AccuracyBench implements Callable<Integer> {
  private static final int WORKERS = 2;
  private static final int BATCH = 64;
  private static final int EVALUATE_EVERY = 16;
  private static final int MOST_STEPS = 64 * EVALUATE_EVERY;

  private record Point(int step, double seconds, double loss, double accuracy) {}

  private record Run(List<Point> curve) {}

  private record Result(
      String link, String runner, int turn, int steps, double seconds, List<Point> curve) {}

  @Option(names = "--python", description = "A Python that has tensorflow and flotilla_keras.")
  private String python = "python3";

  @Option(names = "--links", split = ",", description = "Each veth, or a rate in Mbit/s.")
  private List<String> links = List.of("1000", "100");

  @Option(names = "--intervals", split = ",", description = "Flotilla's. Each must divide 16.")
  private List<Integer> intervals = List.of(1, 8);

  @Option(names = "--accuracy", description = "The test accuracy to reach.")
  private double accuracy = 0.8;

  @Option(names = "--seeds", description = "How many runs of each.")
  private int seeds = 3;

  @Mixin private Results results = new Results();

  /** A worker trains the model of the last of the seeds, at the first of the intervals. */
  @Option(names = "--as-worker", hidden = true)
  private @Nullable Path prepared;

  @Override
  public Integer call() throws IOException, InterruptedException {
    checkArgument(seeds >= 1, "--seeds is %s, but must be at least 1", seeds);
    checkArgument(accuracy > 0 && accuracy < 1, "--accuracy must be between 0 and 1");
    // Every evaluation then follows a round, so both workers stop at the same one.
    checkArgument(
        intervals.stream().allMatch(interval -> interval > 0 && EVALUATE_EVERY % interval == 0),
        "Each of --intervals must divide %s",
        EVALUATE_EVERY);
    if (prepared != null) {
      train(prepared.resolve("model-" + seeds), seeds, intervals.get(0));
      return 0;
    }
    Path directory = Files.createTempDirectory("flotilla-accuracy-");
    try {
      prepare(directory);
      for (String link : links) {
        try (Testbed testbed = new Testbed(WORKERS, link, 0)) {
          compare(testbed, link, directory);
        }
      }
    } finally {
      MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
    }
    return 0;
  }

  /** Writes the images and their order for Python, which exports the models for Java. */
  private void prepare(Path directory) throws IOException {
    DataSet data = DataSet.bundled();
    for (String split : List.of("train", "test")) {
      Examples examples = split.equals("train") ? data.train() : data.test();
      try (TUint8 images = examples.images();
          TUint8 labels = examples.labels()) {
        Files.write(directory.resolve(split + "-images"), bytesOf(images));
        Files.write(directory.resolve(split + "-labels"), bytesOf(labels));
      }
    }
    for (int seed = 1; seed <= seeds; seed++) {
      int[] order = order(data.train().size(), seed);
      ByteBuffer bytes = ByteBuffer.allocate(Integer.BYTES * order.length);
      bytes.asIntBuffer().put(order);
      Files.write(directory.resolve("order-" + seed), bytes.array());
    }
    Hosts.run(peer("export", directory, seeds));
  }

  /** TensorFlow trains all seeds in one process, so only its first starts on cold links. */
  private void compare(Testbed testbed, String link, Path directory)
      throws IOException, InterruptedException {
    List<JsonObject> peers =
        testbed.runTensorFlow(
            peer("train", directory, seeds, BATCH, EVALUATE_EVERY, accuracy), true);
    for (int seed = 1; seed <= seeds; seed++) {
      Run theirs = Self.json().fromJson(peers.get(seed - 1), Run.class);
      report(link, "tensorflow", seed, theirs);
      for (int interval : intervals) {
        List<String> arguments =
            List.of(
                "bench",
                "accuracy",
                "--as-worker=" + directory,
                "--seeds=" + seed,
                "--intervals=" + interval,
                "--accuracy=" + accuracy);
        Run ours =
            Self.json()
                .fromJson(testbed.run(Self.command(arguments), true, true).get(0), Run.class);
        double difference = Math.abs(ours.curve.get(0).loss / theirs.curve.get(0).loss - 1);
        checkState(
            interval > 1 || difference < 0.002,
            "A round at every step is the same training as TensorFlow's, but the first"
                + " test losses differ by %s",
            difference);
        report(link, "I=" + interval, seed, ours);
      }
    }
  }

  private void report(String link, String runner, int seed, Run run) throws IOException {
    Point last = run.curve.get(run.curve.size() - 1);
    checkState(
        last.accuracy >= accuracy,
        "%s has only reached %s after %s steps: lower --accuracy",
        runner,
        last.accuracy,
        last.step);
    results.add(new Result(link, runner, seed, last.step, last.seconds, run.curve));
    System.out.printf(
        "Link %s, seed %d, %-10s %6.2f s and %4d steps to %.3f%n",
        link, seed, runner, last.seconds, last.step, last.accuracy);
  }

  private void train(Path export, int seed, int interval) throws IOException {
    DataSet data = DataSet.bundled();
    int[] order = order(data.train().size(), seed);
    List<Point> curve = new ArrayList<>();
    try (Worker worker = Worker.join();
        KerasModel model =
            KerasModel.builder(export).worker(worker).strategy(Strategy.periodic(interval)).load();
        Images.Batch test = data.test().batch()) {
      double seconds = 0;
      for (int step = 1; step <= MOST_STEPS; step++) {
        int from = ((step - 1) * WORKERS + worker.rank()) * BATCH;
        long start = System.nanoTime();
        try (Images.Batch batch =
            data.train().select(Arrays.copyOfRange(order, from, from + BATCH)).batch()) {
          model.train(named(batch));
        }
        seconds += (System.nanoTime() - start) / 1e9;
        if (step % EVALUATE_EVERY == 0) {
          Map<String, Double> figures = model.evaluate(named(test));
          curve.add(
              new Point(
                  step,
                  seconds,
                  requireNonNull(figures.get("loss")),
                  requireNonNull(figures.get("accuracy"))));
          if (curve.get(curve.size() - 1).accuracy >= accuracy) {
            break;
          }
        }
      }
      worker.synchronize(model.session());
      if (worker.rank() == 0) {
        System.out.println(Self.json().toJson(new Run(curve)));
      }
    }
  }

  private static Map<String, Tensor> named(Images.Batch batch) {
    return Map.of("x", batch.images(), "y", batch.labels());
  }

  /**
   * Returns the examples of every step, each worker's in turn: one shuffled epoch after another.
   */
  private static int[] order(int examples, int seed) {
    Random random = new Random(seed);
    List<Integer> epoch = Ints.asList(IntStream.range(0, examples).toArray());
    List<Integer> order = new ArrayList<>();
    while (order.size() < MOST_STEPS * WORKERS * BATCH) {
      Collections.shuffle(epoch, random);
      order.addAll(epoch);
    }
    // After a new job's first step all workers take rank 0's state. If they have all had the same
    // examples, in any order, that state is their mean too.
    for (int i = BATCH; i < WORKERS * BATCH; i++) {
      order.set(i, order.get((i + i / BATCH) % BATCH));
    }
    return Ints.toArray(order.subList(0, MOST_STEPS * WORKERS * BATCH));
  }

  private static byte[] bytesOf(Tensor tensor) {
    byte[] bytes = new byte[(int) tensor.numBytes()];
    tensor.asRawTensor().data().read(bytes);
    return bytes;
  }

  private List<String> peer(Object... arguments) throws IOException {
    return Stream.concat(
            Stream.of(python, "-c", Testbed.source("keras_accuracy.py")),
            Stream.of(arguments).map(String::valueOf))
        .toList();
  }
}
