package io.flotilla.transport.internal.group;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Iterables;
import com.google.common.collect.Sets;
import io.flotilla.transport.TransportProvider;
import io.flotilla.transport.internal.config.Settings;
import java.util.Map;
import java.util.ServiceLoader;
import java.util.Set;
import java.util.SortedMap;
import java.util.TreeMap;

/** Finds transports by name. */
public final class Providers {
  private Providers() {}

  /** Returns the provider that the settings name, if it knows every option that they give. */
  public static TransportProvider find(Settings settings) {
    Map<String, TransportProvider> known = all();
    TransportProvider provider = known.get(settings.transport());
    if (provider == null) {
      throw new IllegalArgumentException(
          "There is no transport '%s' (FLOTILLA_TRANSPORT). The known ones are %s."
              .formatted(settings.transport(), String.join(", ", known.keySet())));
    }
    Set<String> unknown = Sets.difference(settings.transportOptions().keySet(), provider.options());
    checkArgument(
        unknown.isEmpty(),
        "FLOTILLA_TRANSPORT_OPTIONS has %s, but the options of %s are %s",
        unknown,
        provider.name(),
        provider.options());
    return provider;
  }

  /** Returns every provider on the class path, by name. */
  public static SortedMap<String, TransportProvider> all() {
    SortedMap<String, TransportProvider> known = new TreeMap<>();
    // An application server or Spark may see a user's transport only through the thread's loader.
    Iterables.concat(
            ServiceLoader.load(TransportProvider.class, Providers.class.getClassLoader()),
            ServiceLoader.load(TransportProvider.class))
        .forEach(provider -> known.putIfAbsent(provider.name(), provider));
    return known;
  }
}
