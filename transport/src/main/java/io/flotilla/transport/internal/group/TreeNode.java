package io.flotilla.transport.internal.group;

import com.google.common.collect.Maps;
import io.flotilla.transport.internal.membership.Member;
import java.util.ArrayDeque;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.function.IntFunction;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** A worker's place in a spanning tree. The root has no parent. */
record TreeNode(@Nullable Member parent, List<Member> children) {
  /** Uses the given neighbours where there are any, and otherwise follows the ring. */
  static TreeNode of(
      Member self,
      Member root,
      List<Member> present,
      @Nullable IntFunction<List<Integer>> neighbours) {
    Map<Integer, Member> unreached = new LinkedHashMap<>();
    present.forEach(member -> unreached.put(member.rank(), member));
    unreached.remove(root.rank());
    Map<Member, Member> parents = new LinkedHashMap<>();
    Queue<Member> frontier = new ArrayDeque<>(List.of(root));
    while (!unreached.isEmpty()) {
      // If workers that left have cut the topology, the root tries a direct link to the rest.
      boolean cut = frontier.isEmpty();
      Member from = cut ? root : frontier.remove();
      List<Integer> reachable =
          cut
              ? List.of(unreached.keySet().iterator().next())
              : neighbours == null
                  ? List.of(present.get((present.indexOf(from) + 1) % present.size()).rank())
                  : neighbours.apply(from.rank());
      for (int rank : reachable) {
        Member child = unreached.remove(rank);
        if (child != null) {
          parents.put(child, from);
          frontier.add(child);
        }
      }
    }
    return new TreeNode(
        parents.get(self), List.copyOf(Maps.filterValues(parents, self::equals).keySet()));
  }

  /**
   * Builds a tree that is log N deep. Each subtree is a stretch of the ring, so few of its links
   * cross hosts.
   */
  static TreeNode binomial(Member self, List<Member> present) {
    int place = present.indexOf(self);
    int end =
        place == 0 ? present.size() : Math.min(present.size(), place + Integer.lowestOneBit(place));
    return new TreeNode(
        place == 0 ? null : present.get(place - Integer.lowestOneBit(place)),
        IntStream.iterate(1, stride -> place + stride < end, stride -> 2 * stride)
            .mapToObj(stride -> present.get(place + stride))
            .toList());
  }
}
