package io.flotilla.internal.lifecycle;

import com.google.common.primitives.Ints;
import java.util.Objects;
import java.util.logging.Handler;
import java.util.logging.Level;
import java.util.logging.LogRecord;
import java.util.logging.Logger;
import org.jspecify.annotations.Nullable;

/**
 * Learns the status that is given to {@code System.exit}. From Java 21 on the JDK logs it before it
 * runs the hooks. Before that a hook has no way to know it.
 */
final class ExitStatus {
  private static final boolean KNOWABLE =
      Runtime.version().feature() >= 21
          && ModuleLayer.boot().findModule("java.logging").isPresent();

  private static volatile int status;
  private static @Nullable Object listener;

  private ExitStatus() {}

  static synchronized void listen() {
    if (KNOWABLE && listener == null) {
      listener = new Listener();
    }
  }

  /** Returns the status, or zero if it is not known. */
  static int get() {
    return status;
  }

  /** Is a class of its own, so that it is not loaded where the logging module is missing. */
  private static final class Listener extends Handler {
    /** The JDK holds loggers weakly, and would forget the level. */
    private final Logger logger = Logger.getLogger("java.lang.Runtime");

    Listener() {
      if (!logger.isLoggable(Level.FINE)) {
        logger.setLevel(Level.FINE);
        logger.setUseParentHandlers(false);
      }
      logger.addHandler(this);
    }

    /** The message is "Runtime.exit() called with status: N". */
    @Override
    public void publish(LogRecord record) {
      String message = String.valueOf(record.getMessage());
      Integer number = Ints.tryParse(message.substring(message.lastIndexOf(' ') + 1));
      status = Objects.requireNonNullElse(number, 0);
    }

    @Override
    public void flush() {}

    @Override
    public void close() {}
  }
}
