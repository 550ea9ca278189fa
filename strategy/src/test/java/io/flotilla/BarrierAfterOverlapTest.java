package io.flotilla;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import io.flotilla.internal.sync.Barrier;
import io.flotilla.transport.testing.internal.Together;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.tensorflow.op.Op;
import org.tensorflow.op.core.Variable;
import org.tensorflow.types.TFloat32;

/** A barrier counts for all of a worker's training ops, so none may have a round under way. */
class BarrierAfterOverlapTest {
  @Test
  void synchronizeWaitsForTheRoundOfAnotherOpInWhichItMustCount() {
    CountDownLatch rankZeroSynchronizes = new CountDownLatch(1);
    List<Thread> rankZero = new CopyOnWriteArrayList<>();
    List<Float> results =
        Jobs.run(
            2,
            bench -> {
              LocalMomentum first = bench.optimizer(Strategy.periodic(100)).build();
              Op trainFirst = first.minimize(bench.pull(bench.variable("x", 0)));
              Variable<TFloat32> y = bench.variable("y", 0);
              Strategy late = Strategy.periodic(2).withOverlap(1);
              Op trainSecond = bench.optimizer(late).momentum(0).build().minimize(bench.pull(y));
              bench.steps(trainFirst, 1);
              first.synchronize(bench.session());
              bench.steps(trainSecond, 1);
              if (bench.rank == 1) {
                assertThat(rankZeroSynchronizes.await(1, TimeUnit.MINUTES)).isTrue();
                Together.await("rank 0 to wait", () -> isInBarrier(rankZero.get(0)));
              }
              bench.steps(trainSecond, 1);
              rankZero.add(Thread.currentThread());
              rankZeroSynchronizes.countDown();
              first.synchronize(bench.session());
              bench.steps(trainSecond, 1);
              return bench.read(y)[0];
            });
    // The round finds 0.19 and 0.38, and moves each to their mean, on top of its third step.
    assertThat(results.get(0)).isCloseTo(0.271f + 0.095f, within(1e-6f));
    assertThat(results.get(1)).isCloseTo(0.542f - 0.095f, within(1e-6f));
  }

  private static boolean isInBarrier(Thread thread) {
    return Stream.of(thread.getStackTrace())
        .anyMatch(frame -> frame.getClassName().equals(Barrier.class.getName()));
  }
}
