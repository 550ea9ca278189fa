package io.flotilla.transport.internal.util;

import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.slf4j.helpers.NOPLoggerFactory;

/**
 * Makes the library's loggers. SLF4J drops every message unless the program has a backend, and our
 * warnings tell of a model that may be wrong, so without one they go to standard error.
 *
 * <p>The host may put SLF4J 1.7 first on the class path, so the library uses nothing that it lacks.
 */
public final class Logs {
  /** A program that has slf4j-nop on its class path has asked for silence. */
  private static final String NOP_BACKEND = "/org/slf4j/nop/NOPServiceProvider.class";

  /** Every backend of SLF4J 1 has this class, slf4j-nop included. SLF4J 2 ignores it. */
  private static final String OLD_BACKEND = "/org/slf4j/impl/StaticLoggerBinder.class";

  private Logs() {}

  /** Returns the logger of a class. */
  public static Logger of(Class<?> source) {
    boolean hasBackend =
        !(LoggerFactory.getILoggerFactory() instanceof NOPLoggerFactory)
            || LoggerFactory.class.getResource(isVersion2() ? NOP_BACKEND : OLD_BACKEND) != null;
    return hasBackend ? LoggerFactory.getLogger(source) : StderrLogger.named(source.getName());
  }

  /** It asks the loaded class, since the files of both versions may be on the class path. */
  private static boolean isVersion2() {
    return Stream.of(Logger.class.getMethods())
        .anyMatch(method -> method.getName().equals("atWarn"));
  }
}
