package io.flotilla.transport.internal.util;

import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.slf4j.helpers.NOPLoggerFactory;

/**
 * Makes the library's loggers. SLF4J drops every message unless the program has a backend, and our
 * warnings tell of a model that may be wrong, so without one they go to standard error.
 */
public final class Logs {
  /** A program that has slf4j-nop on its class path has asked for silence. */
  private static final String NOP_BACKEND = "/org/slf4j/nop/NOPServiceProvider.class";

  private Logs() {}

  /** Returns the logger of a class. */
  public static Logger of(Class<?> source) {
    boolean hasBackend =
        !(LoggerFactory.getILoggerFactory() instanceof NOPLoggerFactory)
            || LoggerFactory.class.getResource(NOP_BACKEND) != null;
    return hasBackend ? LoggerFactory.getLogger(source) : new StderrLogger(source.getName());
  }
}
