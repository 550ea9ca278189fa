package io.flotilla.samples;

import static java.util.Objects.requireNonNull;

import io.flotilla.samples.bench.BenchCommand;
import io.flotilla.samples.doctor.DoctorCommand;
import io.flotilla.samples.experiment.ExperimentCommand;
import io.flotilla.samples.launch.LaunchCommand;
import io.flotilla.samples.plan.PlanCommand;
import io.flotilla.samples.report.ReportCommand;
import io.flotilla.samples.train.TrainCommand;
import java.io.IOException;
import java.nio.file.FileSystemException;
import java.util.Locale;
import org.tensorflow.exceptions.TensorFlowException;
import picocli.CommandLine;
import picocli.CommandLine.Command;

/** The {@code flotilla} command. */
@Command(
    name = "flotilla",
    description = "Distributed training for TensorFlow-Java.",
    scope = CommandLine.ScopeType.INHERIT,
    mixinStandardHelpOptions = true,
    version = "Flotilla 0.1.0",
    showDefaultValues = true,
    sortOptions = false,
    usageHelpAutoWidth = true,
    subcommands = {
      TrainCommand.class,
      LaunchCommand.class,
      PlanCommand.class,
      ExperimentCommand.class,
      ReportCommand.class,
      DoctorCommand.class,
      BenchCommand.class
    })
public final class Main {
  private Main() {}

  /** Runs a command. Bad input ends with code 2, and any other failure with 1. */
  public static void main(String[] arguments) {
    Locale.setDefault(Locale.Category.FORMAT, Locale.ROOT);
    System.setProperty("java.awt.headless", "true");
    System.exit(commandLine().execute(arguments));
  }

  static CommandLine commandLine() {
    CommandLine line =
        new CommandLine(new Main())
            .setCaseInsensitiveEnumValuesAllowed(true)
            .setExpandAtFiles(false);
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
        .setExecutionExceptionHandler(
            (error, failed, parsed) -> {
              boolean badInput = error instanceof IllegalArgumentException;
              if (!(badInput
                  || error instanceof IllegalStateException
                  || error instanceof IOException
                  || error instanceof TensorFlowException)) {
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
}
