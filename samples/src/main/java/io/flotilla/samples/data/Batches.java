package io.flotilla.samples.data;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.Worker;
import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.stream.IntStream;

/** A worker's batches, as a function of the step, so that a resumed run reads the same ones. */
public final class Batches {
  private final Examples all;
  private final Sharding sharding;
  private final Worker worker;
  private final int batchSize;
  private final long seed;
  private final boolean augment;
  private volatile List<Integer> ranks;
  private List<Integer> dealtTo = List.of();
  private long epoch = -1;
  private int[] shard = new int[0];

  /** Deals the examples again whenever the group changes. */
  public Batches(
      Examples all, Sharding sharding, Worker worker, int batchSize, long seed, boolean augment) {
    this.all = all;
    this.sharding = sharding;
    this.worker = worker;
    this.batchSize = batchSize;
    this.seed = seed;
    this.augment = augment;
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
  public static int stepsPerEpoch(Examples all, int workers, int batchSize) {
    int steps = all.size() / workers / batchSize;
    checkArgument(
        steps > 0,
        "%s examples are too few for %s workers with --batch-size %s",
        all.size(),
        workers,
        batchSize);
    return steps;
  }

  /** Returns the batch that follows the given number of steps. */
  public Examples after(long steps) {
    int perEpoch = stepsPerEpoch(all, worker.size(), batchSize);
    if (epoch != steps / perEpoch || !dealtTo.equals(ranks)) {
      epoch = steps / perEpoch;
      dealtTo = ranks;
      shard = sharding.shard(all, seed, epoch, dealtTo.indexOf(worker.rank()), dealtTo.size());
    }
    int at = (int) (steps % perEpoch) * batchSize;
    Examples batch = all.select(Arrays.copyOfRange(shard, at, at + batchSize));
    return augment
        ? batch.augmented(new SplittableRandom((seed * 1_000_003 + steps) * 4099 + worker.rank()))
        : batch;
  }
}
