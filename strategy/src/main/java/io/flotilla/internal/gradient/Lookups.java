package io.flotilla.internal.gradient;

import io.flotilla.internal.gradient.rule.RowLookups;
import io.flotilla.internal.graph.Var;
import io.flotilla.transport.internal.group.Loggers;
import java.util.Set;
import org.slf4j.Logger;
import org.tensorflow.GraphOperation;

/** Warns of lookups that make a sparse table slow. */
final class Lookups {
  private static final Logger log = Loggers.of(Lookups.class);

  private Lookups() {}

  /** After a sparse update, TensorFlow copies a resource variable whenever it is read whole. */
  static void warnIfCopied(GraphOperation op, Set<Var> sparse) {
    if (RowLookups.isLookup(op)) {
      Var table = new Var(RowLookups.sourceOf(op.input(0)));
      if (sparse.contains(table) && table.isResource()) {
        log.warn(
            "'{}' copies all of '{}' in every step. Look its rows up with resourceGather.",
            op.name(),
            table.name());
      }
    }
  }
}
