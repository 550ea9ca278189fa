package io.flotilla.samples.example;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Splitter;
import io.flotilla.KerasModel;
import io.flotilla.Shards;
import io.flotilla.Strategy;
import io.flotilla.Worker;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.tensorflow.Tensor;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.types.TInt32;

/**
 * Fine-tunes the DistilBERT that {@code samples/src/main/python/distilbert.py} has exported, for
 * one epoch, on the examples beside it.
 */
public final class FineTuneText {
  private static final int BATCH = 16;

  private FineTuneText() {}

  /** Takes the script's directory, and writes {@code trained} in it. */
  public static void main(String[] arguments) throws IOException {
    checkArgument(arguments.length == 1, "Give the directory that distilbert.py has written");
    Worker.run(worker -> tune(worker, Path.of(arguments[0])));
  }

  private static void tune(Worker worker, Path directory) throws IOException {
    List<int[]> train = read(directory.resolve("train.txt"));
    List<int[]> test = read(directory.resolve("test.txt"));
    // With KEEP a round sends the weights, and not also AdamW's two slots for each.
    Strategy strategy = Strategy.periodic(4).withMomentumRule(Strategy.MomentumRule.KEEP);
    try (KerasModel model =
        KerasModel.builder(directory.resolve("model")).worker(worker).strategy(strategy).load()) {
      System.out.println("test accuracy before: " + accuracy(model, test, worker));
      int[] shard = Shards.deal(train.size(), 0, worker);
      for (int at = 0; at < shard.length; at += BATCH) {
        System.out.println(run(model::train, train, shard, at));
      }
      model.save(directory.resolve("trained"));
      System.out.println("test accuracy after: " + accuracy(model, test, worker));
    }
  }

  /** Each worker tests its share of the examples. */
  private static double accuracy(KerasModel model, List<int[]> examples, Worker worker) {
    int[] share =
        IntStream.range(0, examples.size())
            .filter(i -> i % worker.size() == worker.rank())
            .toArray();
    double right = 0;
    for (int at = 0; at < share.length; at += BATCH) {
      double accuracy = requireNonNull(run(model::evaluate, examples, share, at).get("accuracy"));
      right += accuracy * Math.min(BATCH, share.length - at);
    }
    return worker.sum(right) / examples.size();
  }

  /** Runs a step on the batch that starts at a place in a list of examples' numbers. */
  private static Map<String, Double> run(
      Function<Map<String, Tensor>, Map<String, Double>> step,
      List<int[]> examples,
      int[] numbers,
      int at) {
    List<int[]> rows =
        Arrays.stream(numbers).skip(at).limit(BATCH).mapToObj(examples::get).toList();
    int[][] tokens =
        rows.stream().map(row -> Arrays.copyOfRange(row, 1, row.length)).toArray(int[][]::new);
    try (TInt32 x = TInt32.tensorOf(StdArrays.ndCopyOf(tokens));
        TInt32 y = TInt32.vectorOf(rows.stream().mapToInt(row -> row[0]).toArray())) {
      return step.apply(Map.of("tokens", x, "y", y));
    }
  }

  /** A line has a class, and then the tokens. */
  private static List<int[]> read(Path file) throws IOException {
    return Files.readAllLines(file).stream()
        .map(line -> Splitter.on(' ').splitToStream(line).mapToInt(Integer::parseInt).toArray())
        .toList();
  }
}
