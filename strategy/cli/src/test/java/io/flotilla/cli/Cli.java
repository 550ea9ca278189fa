package io.flotilla.cli;

import com.google.common.base.Splitter;
import io.flotilla.transport.testing.internal.Child;
import java.io.IOException;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.Map;
import java.util.stream.Stream;

/** Runs the command, in this JVM or in one of its own. */
final class Cli {
  private Cli() {}

  record Outcome(int code, String text) {}

  static Outcome here(String... arguments) {
    StringWriter text = new StringWriter();
    PrintWriter out = new PrintWriter(text);
    return new Outcome(Main.commandLine().setOut(out).setErr(out).execute(arguments), "" + text);
  }

  static Child start(String words, String... more) throws IOException {
    String[] arguments =
        Stream.concat(Splitter.on(' ').splitToStream(words), Stream.of(more))
            .toArray(String[]::new);
    return new Child(Child.java(Main.class, arguments), Map.of());
  }
}
