package io.flotilla.internal.lifecycle;

import java.lang.Thread.UncaughtExceptionHandler;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import java.util.function.Consumer;

/** Tells listeners of the exception that ends a thread, and then calls the thread's own handler. */
final class CrashWatcher implements UncaughtExceptionHandler {
  private static final Map<Thread, CrashWatcher> BY_THREAD = new WeakHashMap<>();

  private final UncaughtExceptionHandler next;
  private final Set<Consumer<Throwable>> listeners = new LinkedHashSet<>();

  private CrashWatcher(UncaughtExceptionHandler next) {
    this.next = next;
  }

  @SuppressWarnings("ReferenceEquality") // This asks whether our very handler is still in place.
  static synchronized void watch(Thread thread, Consumer<Throwable> listener) {
    UncaughtExceptionHandler current = thread.getUncaughtExceptionHandler();
    if (current == null) {
      return; // The thread has ended.
    }
    CrashWatcher watcher = BY_THREAD.get(thread);
    if (watcher != current) {
      CrashWatcher replaced = watcher;
      watcher = new CrashWatcher(current);
      if (replaced != null) {
        watcher.listeners.addAll(replaced.listeners);
        replaced.listeners.clear();
      }
      BY_THREAD.put(thread, watcher);
      thread.setUncaughtExceptionHandler(watcher);
    }
    watcher.listeners.add(listener);
  }

  /** Stops telling a listener, and gives each thread that has no other its own handler back. */
  static synchronized void unwatch(Consumer<Throwable> listener) {
    BY_THREAD.forEach((thread, watcher) -> watcher.remove(listener, thread));
    BY_THREAD.values().removeIf(watcher -> watcher.listeners.isEmpty());
  }

  @Override
  public void uncaughtException(Thread thread, Throwable thrown) {
    List<Consumer<Throwable>> told;
    synchronized (CrashWatcher.class) {
      told = List.copyOf(listeners);
    }
    try {
      told.forEach(listener -> listener.accept(thrown));
    } finally {
      next.uncaughtException(thread, thrown);
    }
  }

  private void remove(Consumer<Throwable> listener, Thread thread) {
    listeners.remove(listener);
    if (listeners.isEmpty() && equals(thread.getUncaughtExceptionHandler())) {
      thread.setUncaughtExceptionHandler(next.equals(thread.getThreadGroup()) ? null : next);
    }
  }
}
