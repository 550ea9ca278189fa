package io.flotilla.samples;

import io.flotilla.transport.internal.config.Setting;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Stream;
import picocli.CommandLine.Model.ArgSpec;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Model.OptionSpec;

/**
 * Prints what scripts may rely on, one fact a line: the commands, their flags with types, defaults
 * and choices, and the variables. CI runs it on the last release's jar and on this one, and every
 * line of the first must be among those of the second.
 */
final class CommandSurface {
  private CommandSurface() {}

  public static void main(String[] arguments) {
    Set<String> facts = new TreeSet<>();
    describe(Main.commandLine().getCommandSpec(), facts);
    Stream.of(Setting.values()).map(Setting::variable).forEach(facts::add);
    facts.forEach(System.out::println);
  }

  private static void describe(CommandSpec command, Set<String> facts) {
    String name = command.qualifiedName();
    facts.add(name + " requires " + command.args().stream().filter(ArgSpec::required).count());
    for (ArgSpec argument : command.args()) {
      List<String> labels =
          argument instanceof OptionSpec option
              ? List.of(option.names())
              : List.of(argument.paramLabel());
      Class<?> type = argument.auxiliaryTypes()[0];
      for (String label : labels) {
        facts.add(
            "%s %s takes %s %s, by default %s"
                .formatted(
                    name, label, argument.arity(), type.getSimpleName(), argument.initialValue()));
        if (type.isEnum()) {
          Stream.of(type.getEnumConstants())
              .forEach(choice -> facts.add(name + " " + label + " accepts " + choice));
        }
      }
    }
    command.subcommands().values().forEach(sub -> describe(sub.getCommandSpec(), facts));
  }
}
