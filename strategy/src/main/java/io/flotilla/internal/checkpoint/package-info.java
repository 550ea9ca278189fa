/**
 * The files of job-wide checkpoints. This page specifies format 1.
 *
 * <h2>Files</h2>
 *
 * <p>A checkpoint is a directory {@code step-STEP-RUN}. The step has at least nine digits. RUN is
 * eight hexadecimal digits of the run's id, with more after them that tell two saves of one step
 * apart. For each rank it holds a TensorFlow checkpoint with the prefix {@code rank-N}, and a
 * receipt {@code rank-N.json} that is written last.
 *
 * <p>A receipt has {@code format}, {@code step}, {@code size}, {@code ranks}, {@code writtenMs},
 * and {@code files}, which gives the CRC-32C of each file. {@code elsewhere} says whether the other
 * parts are in other directories, and {@code loss} is there if the program gave one. A checkpoint
 * is whole once all the {@code ranks} of one receipt have receipts, unless it holds a file named
 * {@code deleted}.
 *
 * <h2>Keys</h2>
 *
 * <p>Variables are stored under the names of their ops. NAME stands for such a name below. The
 * slots of a weight are {@code NAME-momentum} for {@code LocalMomentum}, and {@code NAME-m}, {@code
 * NAME-v} and {@code NAME-step} for {@code LocalAdam}. A wrapped optimizer names its own.
 *
 * <ul>
 *   <li>{@code .flotilla} marks the checkpoint as ours.
 *   <li>{@code .flotilla-trained} lists the weights that were trained and averaged.
 *   <li>{@code .flotilla-layout-HASH} lets a job with the same variables restore without a search.
 * </ul>
 *
 * <p>Flotilla's own variables are in the scope {@code flotilla}, and those of later training ops in
 * {@code flotilla_1} and so on. A checkpoint has only those that its job uses:
 *
 * <ul>
 *   <li>{@code step} and {@code optimizer_step} count the op's steps and its optimizer's. {@code
 *       begun} says whether the graph has trained, and {@code steps_of_others} how far the ops that
 *       share a statistic had come.
 *   <li>{@code bookmark} is eight integers. The sampler's four are the batches dealt, the epochs
 *       over, the examples dealt of the next, and a hash of their order. The trainer's are the
 *       epochs reviewed, the best epoch, the bits of its figure, and a hash of that figure's name.
 *   <li>{@code position_in_step} and {@code accumulated_runs} count the runs of an accumulated
 *       step. {@code accumulated/NAME} is the sum of a weight's gradients, and {@code
 *       looked_up/NAME} marks the rows of a sparse table that have one.
 *   <li>{@code anchored} says whether the anchors are set. {@code due} is the step of the next
 *       adaptive round, or that which applies an overlapped one. {@code tuner} is the adaptive
 *       interval's memory, and {@code fragment_of_F} says which of F fragments is under way.
 *   <li>{@code untouched_N} and {@code not_under_way_N} mark the rows of sparse table N that need
 *       not be sent, and those that are not being sent.
 *   <li>{@code anchor_of/NAME}, {@code outer_momentum_of/NAME}, {@code rounding_error_of/NAME} and
 *       {@code snapshot_of/NAME} are what the options keep for a variable. One whose shape is not
 *       its owner's, such as a fragment's snapshot, ends in that shape: {@code
 *       snapshot_of/NAME/392x64}. Releases 7cf9db3 and 74cb51b numbered these, as in {@code
 *       anchor_1}, and a restore finds their owners by that order.
 * </ul>
 */
@NullMarked
package io.flotilla.internal.checkpoint;

import org.jspecify.annotations.NullMarked;
