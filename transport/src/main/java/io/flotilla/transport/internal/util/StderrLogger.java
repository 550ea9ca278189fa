package io.flotilla.transport.internal.util;

import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Throwables;
import com.google.common.reflect.AbstractInvocationHandler;
import com.google.common.reflect.Reflection;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Method;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.helpers.FormattingTuple;
import org.slf4j.helpers.MessageFormatter;

/**
 * Prints warnings and errors to standard error, and drops the rest. It is a proxy because the host
 * chooses the version of SLF4J, and versions 1 and 2 share no base class that is not deprecated.
 */
final class StderrLogger extends AbstractInvocationHandler {
  private final String name;

  private StderrLogger(String name) {
    this.name = name;
  }

  static Logger named(String name) {
    return Reflection.newProxy(Logger.class, new StderrLogger(name));
  }

  @Override
  protected @Nullable Object handleInvocation(
      Object proxy, Method method, @Nullable Object[] arguments) throws Throwable {
    if (method.isDefault()) {
      return InvocationHandler.invokeDefault(proxy, method, arguments);
    }
    return switch (method.getName()) {
      case "getName" -> name;
      case "isWarnEnabled", "isErrorEnabled" -> true;
      case "warn", "error" -> {
        print(method, arguments);
        yield null;
      }
      default -> method.getReturnType() == boolean.class ? false : null;
    };
  }

  /** The overloads take perhaps a marker, a pattern, and its values singly or as an array. */
  private static void print(Method method, @Nullable Object[] arguments) {
    int pattern = List.of(method.getParameterTypes()).indexOf(String.class);
    Object[] values =
        method.isVarArgs()
            ? (Object[]) arguments[pattern + 1]
            : Arrays.copyOfRange(arguments, pattern + 1, arguments.length);
    FormattingTuple line =
        MessageFormatter.arrayFormat(
            String.valueOf(arguments[pattern]), requireNonNullElse(values, new Object[0]));
    Throwable cause = line.getThrowable();
    String trace = cause == null ? "" : " " + Throwables.getStackTraceAsString(cause).strip();
    String level = method.getName().toUpperCase(Locale.ROOT);
    System.err.println("Flotilla " + level + ": " + line.getMessage() + trace);
  }
}
