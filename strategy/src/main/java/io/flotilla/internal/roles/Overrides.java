package io.flotilla.internal.roles;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.Role;
import io.flotilla.internal.graph.Var;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.tensorflow.proto.DataType;

/** What the user has said of some variables, which counts before all else. */
public final class Overrides {
  private final Map<Var, Role> roles = new HashMap<>();
  private final Set<Var> frozen = new HashSet<>();

  /** Returns a copy, which later changes leave alone. */
  public Overrides copy() {
    Overrides copy = new Overrides();
    copy.roles.putAll(roles);
    copy.frozen.addAll(frozen);
    return copy;
  }

  /** Gives a variable a role, if its type suits that. */
  public void set(Var variable, Role role) {
    boolean suits =
        switch (role) {
          case WEIGHT, SLOT, STATISTIC -> variable.isFloat();
          case COUNTER -> variable.isInteger() || variable.dataType() == DataType.DT_BOOL;
          case RANDOM_STATE -> variable.isInteger();
          case SETTING, ACCUMULATOR, METRIC, FROZEN, PRIVATE -> true;
        };
    checkArgument(
        suits,
        "The variable '%s' has the type %s, so it cannot have the role %s",
        variable.name(),
        variable.dataType(),
        role);
    roles.put(variable, role);
    if (role == Role.WEIGHT) {
      frozen.remove(variable);
    }
  }

  /** Keeps a variable from being trained. If the model updates it, it is still a statistic. */
  public void freeze(Var variable) {
    frozen.add(variable);
    roles.remove(variable, Role.WEIGHT);
  }

  /** Returns whether the user has ruled out that a variable is trained. */
  public boolean forbidsTraining(Var variable) {
    Role role = roles.getOrDefault(variable, Role.WEIGHT);
    return frozen.contains(variable) || (role != Role.WEIGHT && role != Role.PRIVATE);
  }

  /** Returns whether the user has ruled that out for any variable. */
  public boolean forbidsSomeTraining() {
    return !frozen.isEmpty() || roles.keySet().stream().anyMatch(this::forbidsTraining);
  }

  /** Returns the variables that have been given a role. */
  public List<Var> with(Role role) {
    return roles.keySet().stream().filter(variable -> roles.get(variable) == role).toList();
  }

  boolean speakOf(Var variable) {
    return frozen.contains(variable) || roles.containsKey(variable);
  }

  Optional<Role> roleOf(Var variable) {
    return Optional.ofNullable(roles.get(variable));
  }
}
