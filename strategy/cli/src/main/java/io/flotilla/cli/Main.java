package io.flotilla.cli;

import static java.util.Objects.requireNonNull;

import io.flotilla.cli.doctor.DoctorCommand;
import io.flotilla.cli.launch.LaunchCommand;
import io.flotilla.cli.plan.PlanCommand;
import io.flotilla.cli.report.ReportCommand;
import io.flotilla.internal.storage.Locations;
import java.io.IOException;
import java.nio.file.FileSystemException;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.function.Predicate;
import picocli.CommandLine;
import picocli.CommandLine.Command;

/** The {@code flotilla} command. */
@Command(
    name = "flotilla",
    description = "Distributed training for TensorFlow-Java.",
    scope = CommandLine.ScopeType.INHERIT,
    mixinStandardHelpOptions = true,
    versionProvider = Version.class,
    showDefaultValues = true,
    sortOptions = false,
    usageHelpAutoWidth = true)
public final class Main {
  private Main() {}

  /** Runs a command. Bad input ends with code 2, and any other failure with 1. */
  public static void main(String[] arguments) {
    runAndExit(commandLine(), arguments);
  }

  /** Runs one of the given commands, and ends the JVM with its exit code. */
  public static void runAndExit(CommandLine commands, String[] arguments) {
    Locale.setDefault(Locale.Category.FORMAT, Locale.ROOT);
    System.exit(commands.execute(arguments));
  }

  static CommandLine commandLine() {
    return commandLine(
        List.of(LaunchCommand.class, DoctorCommand.class, ReportCommand.class, PlanCommand.class),
        error -> false);
  }

  /**
   * Returns the command with the given subcommands, of which {@code launch} must be one.
   *
   * @param alsoExpected picks further exceptions that are shown without a stack trace
   */
  public static CommandLine commandLine(
      List<Class<?>> commands, Predicate<Exception> alsoExpected) {
    CommandLine line = new CommandLine(new Main());
    commands.forEach(line::addSubcommand);
    line.registerConverter(Path.class, Main::localPath);
    line.setCaseInsensitiveEnumValuesAllowed(true).setExpandAtFiles(false);
    requireNonNull(line.getSubcommands().get("launch")).setStopAtPositional(true);
    return line.setParameterExceptionHandler(
            (error, arguments) -> {
              CommandLine failed = error.getCommandLine();
              if (arguments.length == 0) {
                failed.usage(failed.getErr());
                return 2;
              }
              failed.getErr().println("flotilla: " + error.getMessage());
              CommandLine.UnmatchedArgumentException.printSuggestions(error, failed.getErr());
              failed.getErr().println("See " + failed.getCommandSpec().qualifiedName() + " --help");
              return 2;
            })
        .setExecutionExceptionHandler((error, failed, parsed) -> {
          boolean badInput = error instanceof IllegalArgumentException;
          if (!(badInput
              || error instanceof IllegalStateException
              || error instanceof IOException
              || alsoExpected.test(error))) {
            throw error;
          }
          // These name only the path in their message.
          failed
              .getErr()
              .println(
                  "flotilla: "
                      + (error instanceof FileSystemException ? error : error.getMessage()));
          return badInput ? 2 : 1;
        });
  }

  private static Path localPath(String text) {
    try {
      return Locations.checked(Path.of(text));
    } catch (IllegalArgumentException e) {
      throw new CommandLine.TypeConversionException(e.getMessage());
    }
  }
}
