charts=lambda s,t:[]
