package io.flotilla;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import io.flotilla.internal.loop.Means;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collection;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.SortedMap;
import java.util.function.BiFunction;
import org.tensorflow.Operand;
import org.tensorflow.Signature;
import org.tensorflow.Tensor;

/**
 * What a {@link Trainer} needs of a kind of model.
 *
 * @param <K> what names an input
 */
interface Steps<K> {
  /** Writes the model. */
  interface Export {
    void run() throws IOException;
  }

  /** Runs the model on some tensors, and returns figures. */
  interface Run<K> {
    Map<String, Double> on(Map<K, Tensor> feeds);
  }

  /** Evaluates a worker's batches, and returns what it has to tell the others. */
  interface Share<T> {
    T evaluate(List<Sampler.Batch> batches) throws IOException;
  }

  /** Runs the training op once, and returns the figures of that batch. */
  Map<String, Double> train(Map<K, Tensor> feeds);

  /** Returns the names of those figures. */
  Set<String> trainingFigures();

  /** Checks that the model can be validated, and returns the names of the figures of that. */
  Set<String> validationFigures();

  /** Returns the figures over all the examples. Every worker calls it, and gets the same bits. */
  Map<String, Double> validate(Trainer.Data<K> data) throws IOException;

  void addMetric(String name, Operand<?> figure);

  /** Checks an export now, and returns the way to write it later. */
  Export export(Path directory, List<Signature> signatures);

  /** Loads a batch, runs the model on it, and closes its tensors. */
  @CanIgnoreReturnValue
  static <K> Map<String, Double> run(Run<K> run, Trainer.Feeds<K> feeds, Sampler.Batch batch)
      throws IOException {
    Map<K, Tensor> tensors = Collections.unmodifiableMap(feeds.load(batch));
    try {
      return run.on(tensors);
    } finally {
      tensors.values().forEach(Tensor::close);
    }
  }

  /** Returns the mean of each figure over all the examples, of which each worker runs a share. */
  static <K> Map<String, Double> means(Worker worker, Trainer.Data<K> data, Run<K> run)
      throws IOException {
    Share<Means.Sums> share =
        batches -> {
          Means own = new Means();
          for (Sampler.Batch batch : batches) {
            own.add(run(run, data.feeds(), batch), batch.size());
          }
          return own.sums();
        };
    Means all = new Means();
    shareOut(worker, data.sampler(), data.sampler().examples(), share, Steps::gather)
        .forEach(all::add);
    return all.get();
  }

  /** Returns every worker's sums, by rank. */
  static SortedMap<Integer, Means.Sums> gather(Worker worker, Means.Sums own) {
    return worker.collectives().allGather("validate", own, Means.Sums.class);
  }

  /**
   * Shares the first so many examples out, and gathers every worker's result. If one has died with
   * its share, those that remain share them out again.
   */
  static <T> Collection<T> shareOut(
      Worker worker,
      Sampler sampler,
      int examples,
      Share<T> share,
      BiFunction<Worker, T, SortedMap<Integer, T>> gather)
      throws IOException {
    List<Integer> ranks = worker.ranksAtLastRound();
    while (true) {
      SortedMap<Integer, T> results =
          gather.apply(worker, share.evaluate(sampler.evaluation(examples, ranks, worker.rank())));
      if (ranks.equals(List.copyOf(results.keySet()))) {
        return results.values();
      }
      ranks = List.copyOf(results.keySet());
    }
  }
}
