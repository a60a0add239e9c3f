details=lambda s,t:{}; findings=lambda d:[]
