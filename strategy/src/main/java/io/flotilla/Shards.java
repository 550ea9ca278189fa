package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.hash.Hashing;
import com.google.common.primitives.Ints;
import io.flotilla.internal.data.Randomness;
import io.flotilla.transport.internal.group.Loggers;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.stream.IntStream;
import org.slf4j.Logger;
import org.tensorflow.Operand;
import org.tensorflow.framework.data.Dataset;
import org.tensorflow.framework.data.DatasetIterator;
import org.tensorflow.op.Ops;

/**
 * Cuts a data set into one share for each worker. A share has no memory of how far it has been
 * read, so a job that may be resumed, shrink or grow is better served by a {@link Sampler}.
 *
 * <pre>{@code
 * for (int epoch = 0; epoch < 10; epoch++) {
 *   int[] examples = Shards.deal(60_000, epoch, worker); // The epoch is the seed.
 *   // Train on those, in batches.
 * }
 * }</pre>
 *
 * <h2>Threading and failures</h2>
 *
 * <p>Any thread may call these methods, and none waits for another worker. Fewer examples than
 * workers are an {@link IllegalArgumentException} in {@code deal}.
 *
 * <p>Workers that all read the same data still train, but gain nothing from each other. So a
 * warning says so if their first batches are identical, or their states at the first round. Another
 * says so if a job with no sampler resumes on another number of workers.
 */
public final class Shards {
  private static final Logger log = Loggers.of(Shards.class);

  private Shards() {}

  /**
   * Returns one worker's share of a seeded shuffle of the indices from 0 to {@code examples - 1}.
   *
   * <p>The shares do not overlap and are equally long, so all workers take the same number of
   * steps. Up to {@code size - 1} examples are left over; another seed for each epoch leaves out
   * others. To evaluate on every example, use {@link Sampler#evaluation}.
   *
   * @param seed the same on every worker
   */
  public static int[] deal(int examples, long seed, int rank, int size) {
    checkArgument(
        rank >= 0 && rank < size,
        "rank is %s, but must be from 0 to size - 1, which is %s",
        rank,
        size - 1);
    checkArgument(examples >= size, "%s examples are too few for %s workers", examples, size);
    int[] order = IntStream.range(0, examples).toArray();
    // Random's algorithm is specified, so every JVM deals alike. Near seeds need scrambling.
    Collections.shuffle(
        Ints.asList(order), new Random(Hashing.murmur3_128().hashLong(seed).asLong()));
    int share = examples / size;
    return Arrays.copyOfRange(order, rank * share, (rank + 1) * share);
  }

  /**
   * Deals among the workers that were in the group at the last round, so that a dead one's share is
   * not lost. Workers that call this at the same step get shares that do not overlap.
   */
  public static int[] deal(int examples, long seed, Worker worker) {
    List<Integer> ranks = worker.ranksAtLastRound();
    return deal(examples, seed, ranks.indexOf(worker.rank()), ranks.size());
  }

  /**
   * Returns this worker's share of a data set: every {@code size()}-th element, from its rank on.
   * Shares differ in length by one at most, and their iterators keep the data set's {@code map}.
   * The framework's own {@code batch}, {@code skip}, {@code take} and {@code map} drop an earlier
   * {@code map}, so call that last.
   *
   * <p>The data set must have the same order on every worker, so shuffle after this, or with one
   * seed. In a graph, a warning names a shuffle with no seed, or seeds that differ by worker.
   */
  public static Dataset of(Dataset dataset, Worker worker) {
    Ops tf = dataset.getOpsInstance();
    if (worker.size() > 1 && tf.scope().env().isGraph()) {
      Randomness randomness = Randomness.of(dataset.getVariant());
      worker.peers().claims().addShardedData(randomness.digest());
      if (!randomness.unseeded().isEmpty()) {
        log.warn(
            "{} give each worker another order before Shards.of, so the shares overlap and leave"
                + " examples out. Use one seed on all workers, or shuffle after Shards.of.",
            randomness.unseeded());
      }
    }
    Operand<?> shard =
        tf.data.shardDataset(
            dataset.getVariant(),
            tf.constant((long) worker.size()),
            tf.constant((long) worker.rank()),
            dataset.getOutputTypes(),
            dataset.getOutputShapes());
    return new Dataset(tf, shard, dataset.getOutputTypes(), dataset.getOutputShapes()) {
      // The framework applies a map in the iterator, which can be pointed at any data set.
      @Override
      public DatasetIterator makeInitializeableIterator() {
        DatasetIterator iterator = dataset.makeInitializeableIterator();
        iterator.makeInitializer(this);
        return iterator;
      }
    };
  }
}
