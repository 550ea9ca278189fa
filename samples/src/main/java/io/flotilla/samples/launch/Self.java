package io.flotilla.samples.launch;

import com.google.gson.FieldNamingPolicy;
import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import picocli.CommandLine.Model.CommandSpec;

/** Starts more of this program, and reads what they print. */
public final class Self {
  private static final Gson JSON =
      new GsonBuilder()
          .setFieldNamingPolicy(FieldNamingPolicy.LOWER_CASE_WITH_UNDERSCORES)
          .serializeSpecialFloatingPointValues()
          .disableHtmlEscaping()
          .create();

  private Self() {}

  /** Returns the command line that runs {@code flotilla} with the given arguments. */
  public static List<String> command(List<String> arguments) {
    List<String> command = new ArrayList<>();
    command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
    // These only silence warnings about TensorFlow's and Aeron's use of native memory.
    command.addAll(
        List.of("--enable-native-access=ALL-UNNAMED", "--sun-misc-unsafe-memory-access=allow"));
    command.addAll(
        List.of("-XX:+UseSerialGC", "-Xmn32m", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"));
    // A short run is quicker without the optimizing compiler, if its user has said so.
    ManagementFactory.getRuntimeMXBean().getInputArguments().stream()
        .filter(flag -> flag.startsWith("-XX:TieredStopAtLevel="))
        .forEach(command::add);
    command.addAll(
        List.of("-cp", System.getProperty("java.class.path"), "io.flotilla.samples.Main"));
    command.addAll(arguments);
    return command;
  }

  /** Returns this run's own arguments without {@code --workers}, for each of the workers. */
  public static List<String> asWorker(CommandSpec spec, String... more) {
    List<String> arguments = new ArrayList<>();
    for (Iterator<String> all =
            spec.root().commandLine().getParseResult().originalArgs().iterator();
        all.hasNext(); ) {
      String argument = all.next();
      if (argument.equals("--workers")) {
        all.next();
      } else if (!argument.startsWith("--workers=")) {
        arguments.add(argument);
      }
    }
    arguments.addAll(List.of(more));
    return command(arguments);
  }

  /** Returns the JSON in which commands speak to programs: field names have underscores. */
  public static Gson json() {
    return JSON;
  }
}
