package io.flotilla.samples.train;

import io.flotilla.Sampler;
import io.flotilla.Trainable;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Operand;
import org.tensorflow.Session;
import org.tensorflow.Tensor;

/** Keeps a reader on the batches that a worker expects, so that files are decoded ahead. */
final class ReadAhead implements AutoCloseable {
  private final Task.Model model;
  private final Sampler sampler;
  private final Trainable trainable;
  private final Session session;
  private final Deque<Sampler.Batch> expected = new ArrayDeque<>();
  private Task.@Nullable Reader reader;
  private int epoch = -1;
  private int batchesPerEpoch = 1;

  ReadAhead(Task.Model model, Sampler sampler, Trainable trainable, Session session) {
    this.model = model;
    this.sampler = sampler;
    this.trainable = trainable;
    this.session = session;
  }

  /** Loads the batch that has just been dealt. A new epoch or a new group needs a new reader. */
  Map<Operand<?>, Tensor> load(Sampler.Batch batch) throws IOException {
    if (reader == null || !isNext(batch)) {
      close();
      epoch = batch.epoch();
      expected.add(batch);
      if (sampler.epoch(trainable, session) == epoch) {
        expected.addAll(sampler.upcoming(trainable, session));
      }
      // The group may already have a newcomer that is not yet dealt to.
      batchesPerEpoch =
          Math.max(expected.size(), sampler.batchesPerEpoch(trainable.worker().ranks().size()));
      reader = model.read(List.copyOf(expected));
    }
    expected.remove();
    return reader.next();
  }

  /** Returns the epochs that the job has done once it has trained on the last batch loaded. */
  double epochs() {
    return epoch + 1 - (double) expected.size() / batchesPerEpoch;
  }

  @Override
  public void close() {
    expected.clear();
    if (reader != null) {
      reader.close();
      reader = null;
    }
  }

  private boolean isNext(Sampler.Batch batch) {
    Sampler.Batch next = expected.peek();
    return next != null
        && next.seed() == batch.seed()
        && Arrays.equals(next.indices(), batch.indices());
  }
}
