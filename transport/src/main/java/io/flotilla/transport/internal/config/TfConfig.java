package io.flotilla.transport.internal.config;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.gson.JsonArray;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import com.google.gson.JsonPrimitive;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/**
 * Reads TensorFlow's cluster description. The group is the chief or master, and then the workers.
 */
final class TfConfig {
  private TfConfig() {}

  static Map<Setting, Value> read(Value json) {
    List<String> hosts = new ArrayList<>();
    String type;
    int index;
    int chiefs;
    int leaders;
    try {
      JsonObject config = JsonParser.parseString(json.text()).getAsJsonObject();
      if (!config.has("cluster")) {
        return Map.of();
      }
      addHosts(config, "chief", hosts);
      chiefs = hosts.size();
      addHosts(config, "master", hosts);
      leaders = hosts.size();
      addHosts(config, "worker", hosts);
      JsonObject task = requireNonNull(config.getAsJsonObject("task"));
      type = requireNonNull(task.get("type")).getAsString();
      index = task.has("index") ? task.get("index").getAsInt() : 0;
      checkArgument(index >= 0 && (index < chiefs || !type.equals("chief")));
      checkArgument(chiefs + index < leaders || !type.equals("master"));
    } catch (RuntimeException e) {
      throw json.refuse("JSON with a cluster, and a task that has a type and an index in it");
    }
    return switch (type) {
      case "chief" -> place(index, hosts, json);
      case "master" -> place(chiefs + index, hosts, json);
      case "worker" -> place(leaders + index, hosts, json);
      case "evaluator" -> Map.of(Setting.SIZE, new Value("TF_CONFIG", "1"));
      default ->
          throw json.refuse("for a chief, a master, a worker or an evaluator, not for a " + type);
    };
  }

  /**
   * Reads the rank from a description that does not list the other tasks, such as Kubeflow's {@code
   * sparseCluster}. It gives nothing if there is no sign of any.
   */
  static Map<Setting, Value> readRank(Value json) {
    JsonObject config = JsonParser.parseString(json.text()).getAsJsonObject();
    String index =
        config.get("task") instanceof JsonObject task
                && task.get("index") instanceof JsonPrimitive given
            ? given.getAsString()
            : "0";
    return config.has("sparseCluster") || !index.equals("0")
        ? Map.of(Setting.RANK, new Value("TF_CONFIG's task index", index))
        : Map.of();
  }

  private static void addHosts(JsonObject config, String type, List<String> hosts) {
    JsonArray listed = config.getAsJsonObject("cluster").getAsJsonArray(type);
    if (listed != null) {
      listed.forEach(host -> hosts.add(host.getAsString()));
    }
  }

  private static Map<Setting, Value> place(int rank, List<String> hosts, Value json) {
    if (rank >= hosts.size()) {
      throw json.refuse("for a task that its cluster lists");
    }
    return Map.of(
        Setting.RANK, new Value("TF_CONFIG's task index", Integer.toString(rank)),
        Setting.SIZE, new Value("TF_CONFIG's cluster size", Integer.toString(hosts.size())),
        Setting.RENDEZVOUS, new Value("TF_CONFIG's first host", hosts.get(0)));
  }
}
