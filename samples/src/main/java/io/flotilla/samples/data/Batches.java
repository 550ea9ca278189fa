package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.Worker;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A worker's batches, as a function of the step, so that a resumed run reads the same ones. */
public final class Batches implements AutoCloseable {
  private final Images all;
  private final Sharding sharding;
  private final Worker worker;
  private final int batchSize;
  private final long seed;
  private final boolean augment;
  private volatile List<Integer> ranks;
  private List<Integer> dealtTo = List.of();
  private Images.@Nullable Reader reader;
  private long expectedSteps;

  /** Deals the examples again whenever the group changes. Image files are always augmented. */
  public Batches(
      Images all, Sharding sharding, Worker worker, int batchSize, long seed, boolean augment) {
    this.all = all;
    this.sharding = sharding;
    this.worker = worker;
    this.batchSize = batchSize;
    this.seed = seed;
    this.augment = augment || all.preprocessing().crops();
    ranks = IntStream.range(0, worker.size()).boxed().toList();
    worker.addListener(
        new Worker.Listener() {
          @Override
          public void onMembershipChange(int generation, List<Integer> now) {
            ranks = now;
          }
        });
  }

  /** Returns the steps in which the workers together see every example once. */
  public static int stepsPerEpoch(Images all, int workers, int batchSize) {
    int steps = all.size() / workers / batchSize;
    checkArgument(
        steps > 0,
        "%s examples are too few for %s workers with --batch-size %s",
        all.size(),
        workers,
        batchSize);
    return steps;
  }

  /** Returns the batch that follows the given number of steps. The caller closes it. */
  public Images.Batch after(long steps) throws IOException {
    int perEpoch = stepsPerEpoch(all, worker.size(), batchSize);
    if (reader == null
        || steps != expectedSteps
        || steps % perEpoch == 0
        || !dealtTo.equals(ranks)) {
      close();
      dealtTo = ranks;
      int[] shard =
          sharding.shard(
              all, seed, steps / perEpoch, dealtTo.indexOf(worker.rank()), dealtTo.size());
      reader =
          all.read(
              Arrays.copyOfRange(shard, (int) (steps % perEpoch) * batchSize, perEpoch * batchSize),
              batchSize,
              augment ? batch -> (seed * 1_000_003 + steps + batch) * 4099 + worker.rank() : null);
    }
    expectedSteps = steps + 1;
    return reader.next();
  }

  @Override
  public void close() {
    if (reader != null) {
      reader.close();
      reader = null;
    }
  }
}
