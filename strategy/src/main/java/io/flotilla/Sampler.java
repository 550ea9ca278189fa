package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.hash.Hasher;
import com.google.common.hash.Hashing;
import io.flotilla.internal.data.Dealer;
import io.flotilla.internal.data.Place;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Collections;
import java.util.List;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;
import org.tensorflow.Session;

/**
 * Decides which examples each worker reads next, so that an epoch sees each exactly once and all
 * workers take as many steps.
 *
 * <pre>{@code
 * Sampler sampler = Sampler.of(60_000, 64).withSeed(1);
 * checkpoints.restore(session);
 * while (sampler.epoch(optimizer, session) < 10) {
 *   int[] examples = sampler.next(optimizer, session).indices();
 *   // Feed those, and run the training op once.
 * }
 * }</pre>
 *
 * <p>Each epoch has one order for the whole job, and each step deals its next examples among the
 * workers that were there at the last round. The place in that order is a variable of the session.
 * So it is in every checkpoint, a restarted worker receives it, and it holds for any number of
 * workers.
 *
 * <p>The last batches of an epoch share what is left, so they may be short, but none is empty. With
 * a batch size of 1, some have 2. Under {@code accumulate(n)} an epoch is cut into a multiple of n
 * batches, so that it ends with a step.
 *
 * <h2>Resuming</h2>
 *
 * <ul>
 *   <li>On any number of workers, and with any batch size, a job reads on at the next example. If
 *       fewer are left than there are workers, those are read twice, with a warning.
 *   <li>With other examples or another seed, an epoch that was under way begins again, with a
 *       warning.
 *   <li>If the checkpoint is from a loop with no sampler, the place is worked out from the step
 *       count, with a warning.
 * </ul>
 *
 * <h2>Threading and failures</h2>
 *
 * <p>A sampler is immutable, and several workers may share one. All must have the same seed, order
 * and sizes, or the job fails at its first step. Too few examples for one step of all workers are
 * an {@link IllegalArgumentException}.
 *
 * <ul>
 *   <li>A worker that dies takes with it the batches that it was dealt since its last round, up to
 *       the round that finds it gone. That is one interval's batches, or more with overlap. The
 *       survivors share the rest, and the lost examples come again in the next epoch.
 *   <li>Under gossip, workers hear of a death some rounds apart. Their batches may then overlap for
 *       the rest of that epoch, and later epochs may end a few steps apart.
 *   <li>A restarted worker's first batch is a stand-in, whose update is replaced by the others'
 *       model. It has a share from its second step on.
 * </ul>
 */
public final class Sampler {
  /**
   * One worker's examples for one run of the training op, or for one of an evaluation. It is
   * immutable, so it can be handed to a thread that loads the data.
   */
  public static final class Batch {
    private final int[] indices;
    private final int epoch;
    private final long seed;

    Batch(int[] indices, int epoch, long seed) {
      this.indices = indices;
      this.epoch = epoch;
      this.seed = seed;
    }

    /** Returns the numbers of its examples, which count from zero. */
    public int[] indices() {
      return indices.clone();
    }

    /** Returns how many examples it has, which is at least one. */
    public int size() {
      return indices.length;
    }

    /** Returns how many epochs came before its own. */
    public int epoch() {
      return epoch;
    }

    /**
     * Returns a seed for this batch alone, which a resumed job draws again. Feed it to TensorFlow's
     * stateless random ops, or augment by it, to resume bit for bit.
     */
    public long seed() {
      return seed;
    }

    @Override
    public String toString() {
      return "Batch" + Arrays.toString(indices);
    }
  }

  @SuppressWarnings("ArrayRecordComponent") // Orders are never compared.
  private record Order(int epoch, int[] indices, long hash) {}

  private final int examples;
  private final int batchSize;
  private final long seed;
  private final boolean fullBatches;
  private final @Nullable IntFunction<int[]> orderOfEpoch;
  private volatile @Nullable Order lastOrder;

  private Sampler(
      int examples,
      int batchSize,
      long seed,
      boolean fullBatches,
      @Nullable IntFunction<int[]> orderOfEpoch) {
    this.examples = examples;
    this.batchSize = batchSize;
    this.seed = seed;
    this.fullBatches = fullBatches;
    this.orderOfEpoch = orderOfEpoch;
  }

  /**
   * Returns a sampler that shuffles anew for each epoch, with the seed 0.
   *
   * @param examples how many the whole data set has
   * @param batchSize how many each worker reads at a time
   */
  public static Sampler of(int examples, int batchSize) {
    checkArgument(examples >= 1, "examples is %s, but must be at least 1", examples);
    checkArgument(batchSize >= 1, "batchSize is %s, but must be at least 1", batchSize);
    return new Sampler(examples, batchSize, 0, false, null);
  }

  /**
   * Returns a copy whose shuffles and batch seeds come from a seed, which all workers must share.
   */
  public Sampler withSeed(long seed) {
    return new Sampler(examples, batchSize, seed, fullBatches, orderOfEpoch);
  }

  /**
   * Returns a copy that leaves out the examples at the end of an epoch that do not fill every
   * worker's batch, for a model whose batch size is fixed.
   */
  public Sampler withFullBatches() {
    return new Sampler(examples, batchSize, seed, true, orderOfEpoch);
  }

  /**
   * Returns a copy that takes your order in place of a shuffle, as for bucketing by length. Workers
   * take turns, by rank, to cut a batch from the order.
   *
   * @param orderOfEpoch is given an epoch, from zero, and returns each example's number once. It
   *     must return the same on every worker and in every run
   */
  public Sampler withOrder(IntFunction<int[]> orderOfEpoch) {
    return new Sampler(examples, batchSize, seed, fullBatches, requireNonNull(orderOfEpoch));
  }

  /**
   * Returns how many batches each of so many workers gets in an epoch, as a schedule may need to
   * know. Under {@code accumulate(n)} an epoch has the next multiple of n, or with full batches the
   * last.
   */
  public int batchesPerEpoch(int workers) {
    checkArgument(workers >= 1, "workers is %s, but must be at least 1", workers);
    return dealer(workers, 1).handsLeft(Place.START);
  }

  /**
   * Returns this worker's next batch, and moves the session's place on. Every worker must call it
   * once before each run of the training op, from the thread that runs that.
   *
   * @throws IllegalStateException if the epoch was begun by another sampler in this session
   */
  public Batch next(Trainable trainable, Session session) {
    return new Deal(this, Training.of(trainable), session).take();
  }

  /** Returns how many epochs are over, which is the epoch of the next batch. */
  public int epoch(Trainable trainable, Session session) {
    return new Deal(this, Training.of(trainable), session).place().epoch();
  }

  /**
   * Returns the batches that {@link #next} will give this worker for the rest of the epoch, unless
   * the group changes. A program can load them ahead.
   */
  public List<Batch> upcoming(Trainable trainable, Session session) {
    return new Deal(this, Training.of(trainable), session).restOfEpoch();
  }

  /**
   * Returns this worker's batches for an evaluation. Together, those of the workers that were there
   * at the last round hold every example once, in their own order and with no padding. So a worker
   * may have fewer batches than another, or none: combine sums and counts, not means.
   */
  public List<Batch> evaluation(Worker worker) {
    return evaluation(examples, worker.ranksAtLastRound(), worker.rank());
  }

  @Override
  public String toString() {
    return "%d examples in %sbatches of %d, with seed %d"
        .formatted(examples, fullBatches ? "full " : "", batchSize, seed);
  }

  int examples() {
    return examples;
  }

  /** Returns a rank's batches of the first so many examples. */
  List<Batch> evaluation(int count, List<Integer> ranks, int rank) {
    Dealer.Slice share = Dealer.share(count, ranks.indexOf(rank), ranks.size());
    List<Batch> batches = new ArrayList<>();
    for (long from = share.from(); from < share.to(); from += batchSize) {
      batches.add(inOrder((int) from, (int) Math.min(from + batchSize, share.to())));
    }
    return Collections.unmodifiableList(batches);
  }

  /** Returns the examples from one number up to another, as a batch of an evaluation. */
  Batch inOrder(int from, int to) {
    return new Batch(IntStream.range(from, to).toArray(), 0, hash(seed, from));
  }

  Dealer dealer(int workers, int batchesPerStep) {
    Dealer dealer = new Dealer(examples, batchSize, fullBatches, workers, batchesPerStep);
    checkArgument(
        examples >= (long) workers * batchesPerStep * (fullBatches ? batchSize : 1),
        "%s are too few for one step of %s workers",
        this,
        workers);
    return dealer;
  }

  Batch batch(Place place, Dealer.Slice slice, int rank) {
    return new Batch(
        Arrays.copyOfRange(order(place.epoch()).indices, slice.from(), slice.to()),
        place.epoch(),
        hash(seed, place.batches(), rank));
  }

  long hashOfOrder(int epoch) {
    return order(epoch).hash;
  }

  private Order order(int epoch) {
    Order order = lastOrder;
    if (order == null || order.epoch != epoch) {
      int[] indices =
          orderOfEpoch == null
              ? Shards.deal(examples, hash(seed, epoch), 0, 1)
              : checked(orderOfEpoch.apply(epoch).clone(), epoch);
      Hasher hasher = Hashing.murmur3_128().newHasher();
      Arrays.stream(indices).forEach(hasher::putInt);
      order = new Order(epoch, indices, hasher.hash().asLong());
      lastOrder = order;
    }
    return order;
  }

  private int[] checked(int[] indices, int epoch) {
    BitSet seen = new BitSet(examples);
    Arrays.stream(indices).filter(i -> i >= 0 && i < examples).forEach(seen::set);
    checkArgument(
        indices.length == examples && seen.cardinality() == examples,
        "The order of epoch %s must have each number from 0 to %s once",
        epoch,
        examples - 1);
    return indices;
  }

  private static long hash(long... numbers) {
    Hasher hasher = Hashing.murmur3_128().newHasher();
    Arrays.stream(numbers).forEach(hasher::putLong);
    return hasher.hash().asLong();
  }
}
