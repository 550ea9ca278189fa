package io.flotilla.samples.bench.page;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableMap;
import java.util.ArrayList;
import java.util.List;

/**
 * One command of a section.
 *
 * @param words what follows {@code flotilla bench}, with PYTHON and TORCH for the two interpreters
 * @param repeats false if it takes turns of its own, or if its figures hardly vary
 */
record Run(String words, boolean repeats) {
  /** The options that set how long a run takes, with the least that still does its work. */
  private static final ImmutableMap<String, String> QUICK =
      ImmutableMap.of(
          "--iterations", "3",
          "--warm-up", "0",
          "--turns", "1",
          "--seeds", "1",
          "--accuracy", "0.5",
          "--rows", "1000");

  /** Returns the arguments of {@code flotilla bench}. */
  List<String> arguments(String python, String torchPython, boolean quick) {
    List<String> arguments = new ArrayList<>();
    String before = "";
    for (String word : Splitter.on(' ').split(words)) {
      arguments.add(
          switch (word) {
            case "PYTHON" -> python;
            case "TORCH" -> torchPython;
            default -> quick ? QUICK.getOrDefault(before, word) : word;
          });
      before = word;
    }
    return arguments;
  }
}
