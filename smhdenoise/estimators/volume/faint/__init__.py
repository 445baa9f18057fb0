"""A volume from raw images that are too faint for any of them to have a pose of its own.

An image that is inserted at its few best poses brings along the noise that made them best. In
faint images that noise outweighs the signal. It cancels only if each image is spread over all poses
by their probability.

marginal  the sums over all poses of a batch of images
descent   a volume that follows those sums, batch by batch
start     two such volumes on disjoint images, and whether they agree
"""
