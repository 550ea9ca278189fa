package io.flotilla.transport.internal.util;

import com.google.common.util.concurrent.Uninterruptibles;
import java.time.Duration;

/** Starts and ends the library's threads. None keeps the JVM alive, and no join is endless. */
public final class Threads {
  private Threads() {}

  /** Starts a daemon thread. */
  public static Thread start(String name, Runnable body) {
    Thread thread = new Thread(body, name);
    thread.setDaemon(true);
    thread.start();
    return thread;
  }

  /** Waits for a thread that has been told to stop. An interrupt is kept for the caller. */
  public static void join(Thread thread) {
    Uninterruptibles.joinUninterruptibly(thread, Duration.ofSeconds(10));
  }
}
