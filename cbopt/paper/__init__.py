"""Deshpande, Louis, Patel and Singh, "Approximation Algorithms for Cost-Balanced Clustering".

algorithm_1   cost-balanced k-means: list tuples of centres, and assign the points to each
algorithm_2   Sample-Centers for means: the tree that lists the tuples
algorithm_3   the bi-criteria algorithm, which splits the clusters of one of the `black_boxes`
algorithm_4   cost-balanced k-median
algorithm_5   Sample-Centers for medians, with the core of Lemma C.1
profiles      the constants N and M of Algorithms 1 and 4
"""
