package io.flotilla;

import com.google.common.base.Throwables;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.io.IOException;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.tensorflow.proto.ConfigProto;
import org.tensorflow.proto.OptimizerOptions;

/**
 * For tests that open hundreds of sessions, each for a few tiny steps. TensorFlow would spend most
 * of their time on two things. Grappler optimizes the graph anew for each set of fetches. And the
 * pass for oneDNN searches all kernels for each type of op, and remembers that only per thread.
 */
public final class Cheaply {
  /**
   * A session with this runs its graph as that was built. The stock optimizers cannot do with that:
   * a slot's initializer reads its weight, unless Grappler has folded the shape.
   */
  public static final ConfigProto UNOPTIMIZED = unoptimized(ConfigProto.getDefaultInstance());

  private static final ExecutorService OLD_THREADS =
      Executors.newCachedThreadPool(new ThreadFactoryBuilder().setDaemon(true).build());

  private Cheaply() {}

  /** Does some work on a thread that has run sessions before, and throws what the work throws. */
  @CanIgnoreReturnValue
  public static <T> T onAnOldThread(Callable<T> work) throws IOException {
    Future<T> result = OLD_THREADS.submit(work);
    try {
      return result.get();
    } catch (ExecutionException e) {
      Throwables.throwIfInstanceOf(e.getCause(), IOException.class);
      Throwables.throwIfUnchecked(e.getCause());
      throw new AssertionError(e);
    } catch (InterruptedException e) {
      result.cancel(true);
      throw new AssertionError(e);
    }
  }

  /** Returns a part that runs on such a thread, and unoptimized. */
  static <T> Jobs.Part<T> run(Jobs.Part<T> part) {
    return optimizingOn(-1, part);
  }

  /** Does the same, but one rank still has its graph optimized, as a user's is. */
  static <T> Jobs.Part<T> optimizingOn(int rank, Jobs.Part<T> part) {
    return bench -> {
      bench.config = bench.rank == rank ? bench.config : unoptimized(bench.config);
      return onAnOldThread(() -> part.run(bench));
    };
  }

  static ConfigProto unoptimized(ConfigProto other) {
    ConfigProto.Builder config = other.toBuilder();
    config.getGraphOptionsBuilder().getRewriteOptionsBuilder().setDisableMetaOptimizer(true);
    config
        .getGraphOptionsBuilder()
        .getOptimizerOptionsBuilder()
        .setOptLevel(OptimizerOptions.Level.L0);
    return config.build();
  }
}
