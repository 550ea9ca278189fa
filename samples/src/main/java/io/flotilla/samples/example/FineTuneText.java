package io.flotilla.samples.example;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Splitter;
import io.flotilla.KerasModel;
import io.flotilla.Sampler;
import io.flotilla.Strategy;
import io.flotilla.Trainer;
import io.flotilla.Worker;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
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
      Trainer.of(model)
          .data(Sampler.of(train.size(), BATCH), batch -> feeds(train, batch))
          .validation(Sampler.of(test.size(), BATCH), batch -> feeds(test, batch))
          .epochs(1)
          .export(directory.resolve("trained"))
          .fit();
    }
  }

  private static Map<String, Tensor> feeds(List<int[]> examples, Sampler.Batch batch) {
    List<int[]> rows = IntStream.of(batch.indices()).mapToObj(examples::get).toList();
    int[][] tokens =
        rows.stream().map(row -> Arrays.copyOfRange(row, 1, row.length)).toArray(int[][]::new);
    return Map.of(
        "tokens",
        TInt32.tensorOf(StdArrays.ndCopyOf(tokens)),
        "y",
        TInt32.vectorOf(rows.stream().mapToInt(row -> row[0]).toArray()));
  }

  /** A line has a class, and then the tokens. */
  private static List<int[]> read(Path file) throws IOException {
    return Files.readAllLines(file).stream()
        .map(line -> Splitter.on(' ').splitToStream(line).mapToInt(Integer::parseInt).toArray())
        .toList();
  }
}
