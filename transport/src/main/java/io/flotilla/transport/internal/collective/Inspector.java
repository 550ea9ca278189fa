package io.flotilla.transport.internal.collective;

import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;

/** Looks through a payload, for the rounds in which somebody wants to know. */
public final class Inspector {
  /** How far a round moved one buffer. Both are squared. */
  public record Shift(String name, double distance, double norm) {}

  private final Blocks blocks = new Blocks();

  /** Returns the name of the first input that holds a NaN or an infinity. */
  public Optional<String> nonFiniteInput(Payload payload) {
    for (Payload.Part part : payload.parts) {
      Block block = blocks.of(part.type());
      for (int at = 0; at < part.bytes(); at += Blocks.bytes(part, at)) {
        block.load(part.type(), part.input(), at, Blocks.count(part, at), 1);
        block.finish(1);
      }
      if (block.takeNonFinite()) {
        return Optional.of(part.name());
      }
    }
    return Optional.empty();
  }

  /** Measures the distance between input and output, in each part that is asked for by name. */
  public List<Shift> shifts(Payload payload, Predicate<String> wanted) {
    List<Shift> shifts = new ArrayList<>();
    for (Payload.Part part : payload.parts) {
      if (wanted.test(part.name())) {
        Block block = blocks.of(part.type());
        double distance = 0;
        double norm = 0;
        for (int at = 0; at < part.bytes(); at += Blocks.bytes(part, at)) {
          block.load(part.type(), part.input(), at, Blocks.count(part, at), 1);
          block.mark();
          block.load(part.type(), part.output(), at, Blocks.count(part, at), 1);
          distance += block.distanceTo();
          norm += block.norm();
        }
        shifts.add(new Shift(part.name(), distance, norm));
      }
    }
    return shifts;
  }
}
