package io.flotilla.internal.data;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import net.jqwik.api.Assume;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import net.jqwik.api.constraints.IntRange;
import org.junit.jupiter.api.Test;

class DealerTest {
  @Property(seed = "1", tries = 3000)
  void anEpochDealsEachPositionOnceWhileTheGroupChanges(
      @ForAll @IntRange(min = 1, max = 300) int examples,
      @ForAll @IntRange(min = 1, max = 9) int batchSize,
      @ForAll @IntRange(min = 1, max = 4) int perStep,
      @ForAll long seed) {
    Random random = new Random(seed);
    int workers = 1 + random.nextInt(6);
    int next = 0;
    for (Place at = Place.START; at.epoch() == 0; ) {
      workers = random.nextInt(8) == 0 ? 1 + random.nextInt(6) : workers;
      Dealer dealer = new Dealer(examples, batchSize, false, workers, perStep);
      int left = examples - next;
      assertThat(dealer.repeats(at)).isEqualTo(left < workers);
      for (int worker = 0; worker < workers; worker++) {
        Dealer.Slice slice = dealer.slice(at, worker);
        assertThat(slice.to()).isGreaterThan(slice.from()).isLessThanOrEqualTo(examples);
        if (worker < left) {
          assertThat(slice.from()).isEqualTo(next);
          next = slice.to();
        }
      }
      at = dealer.after(at, 0);
    }
    assertThat(next).isEqualTo(examples);
  }

  @Property(seed = "2", tries = 3000)
  void anEpochEndsWithAStepAndHasTheHandsThatWereForetold(
      @ForAll @IntRange(min = 1, max = 400) int examples,
      @ForAll @IntRange(min = 1, max = 9) int batchSize,
      @ForAll @IntRange(min = 1, max = 6) int workers,
      @ForAll @IntRange(min = 1, max = 4) int perStep,
      @ForAll boolean full) {
    int inStep = workers * perStep * (full ? batchSize : 1);
    Assume.that(examples >= inStep);
    Dealer dealer = new Dealer(examples, batchSize, full, workers, perStep);
    List<Integer> sizes = sizes(dealer);
    assertThat(sizes).hasSize(workers * dealer.handsLeft(Place.START));
    assertThat(sizes.size() / workers % perStep).isZero();
    if (full) {
      assertThat(sizes).containsOnly(batchSize).hasSize(examples / inStep * workers * perStep);
    } else {
      assertThat(sizes).allMatch(size -> size >= 1 && size <= Math.max(batchSize, 2));
    }
  }

  @Test
  void theLastBatchesAreShort() {
    assertThat(sizes(new Dealer(10, 4, false, 1, 1))).containsExactly(4, 4, 2);
    assertThat(sizes(new Dealer(11, 4, false, 2, 1))).containsExactly(4, 4, 2, 1);
    assertThat(sizes(new Dealer(9, 4, false, 2, 1))).containsExactly(4, 3, 1, 1);
    assertThat(sizes(new Dealer(11, 4, false, 1, 2))).containsExactly(4, 4, 2, 1);
  }

  private static List<Integer> sizes(Dealer dealer) {
    List<Integer> sizes = new ArrayList<>();
    for (Place at = Place.START; at.epoch() == 0; at = dealer.after(at, 0)) {
      for (int worker = 0; worker < dealer.workers(); worker++) {
        sizes.add(dealer.slice(at, worker).to() - dealer.slice(at, worker).from());
      }
    }
    return sizes;
  }
}
