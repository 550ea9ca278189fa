package io.flotilla.ops.internal.capi;

import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/** One node in one session, and what it keeps between runs. */
final class Instance {
  final long handler;

  /** What must be let go of when the session closes. */
  final Set<Runnable> held = ConcurrentHashMap.newKeySet();

  private @Nullable Staging spare;
  private boolean deleted;

  Instance(long handler) {
    this.handler = handler;
  }

  /** Lends the staging memory out. A run that overlaps another gets its own. */
  synchronized Staging borrow(int size) {
    Staging staging = spare == null ? new Staging(size) : spare;
    spare = null;
    return staging;
  }

  synchronized void giveBack(Staging staging) {
    if (deleted || spare != null) {
      staging.free();
    } else {
      spare = staging;
    }
  }

  synchronized void freeSpare() {
    if (spare != null) {
      spare.free();
    }
  }

  void delete() {
    synchronized (this) {
      deleted = true;
      freeSpare();
    }
    held.forEach(Runnable::run);
  }
}
