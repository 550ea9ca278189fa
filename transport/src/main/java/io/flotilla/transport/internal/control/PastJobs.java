package io.flotilla.transport.internal.control;

import com.google.common.collect.ConcurrentHashMultiset;
import com.google.common.collect.Multiset;
import io.flotilla.transport.internal.config.Settings;
import java.util.List;

/**
 * Counts the jobs that this JVM has finished with the same settings. That tells a worker which
 * joins its next job from one which has been restarted, and wants to go back to the job that is
 * running.
 */
public final class PastJobs {
  private static final Multiset<List<Object>> FINISHED = ConcurrentHashMultiset.create();

  private PastJobs() {}

  /** Counts a job that a worker has left of its own accord. */
  public static void add(Settings settings) {
    FINISHED.add(key(settings));
  }

  static int count(Settings settings) {
    return FINISHED.count(key(settings));
  }

  private static List<Object> key(Settings settings) {
    return List.of(settings.jobId(), settings.rendezvous(), settings.rank());
  }
}
