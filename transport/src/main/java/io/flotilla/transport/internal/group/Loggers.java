package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.util.Logs;
import org.slf4j.Logger;

/** Lets the optimizers log as the transports do. */
public final class Loggers {
  private Loggers() {}

  /** Returns a logger whose warnings are seen also in a program that has no SLF4J backend. */
  public static Logger of(Class<?> source) {
    return Logs.of(source);
  }
}
